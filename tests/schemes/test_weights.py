import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import by_hand
from subdiffx.case import SCHEME_NAMES
from subdiffx.runtime.errors import SolverError
from subdiffx.schemes import SCHEMES, make_rule, weights
from subdiffx.schemes.exponentials import error_scale, fit_tail

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)
orders = st.floats(0.01, 1)
step_counts = st.floats(1.52, 6).map(lambda exponent: round(10**exponent))


def test_a_case_can_name_every_scheme():
    assert tuple(SCHEMES) == SCHEME_NAMES


@pytest.mark.parametrize("scheme", ["cn", "bdf2"])
@pytest.mark.parametrize("alpha", [0.01, 0.5, 0.9, 1])
def test_weights_are_running_sums_of_the_symbols_coefficients(scheme, alpha):
    expected = np.cumsum(by_hand.symbol_weights(scheme, alpha, 100))
    np.testing.assert_allclose(SCHEMES[scheme].weights(alpha, 100), expected, 1e-12, 1e-15)


@pytest.mark.parametrize("alpha", [0.01, 0.5, 0.999, 1])
def test_l1_weights_keep_their_digits_at_long_lags(alpha):
    lags = [0, 1, 3, 4, 5, 50, 999, 99_999]
    p, q = np.transpose([by_hand.l1_weights(alpha, j) for j in lags])
    np.testing.assert_allclose(weights.l1(alpha, 100_000)[lags], p, 1e-13)
    curvature = -weights.l1_2_start(alpha, 100_000)[lags]
    np.testing.assert_allclose(curvature[3:], q[3:], 1e-13)
    np.testing.assert_allclose(curvature[:3], q[:3], 0, 1e-15)


def tail_error(derivative):
    true = derivative.weights
    lags = np.unique(
        np.r_[1:400, np.random.default_rng(0).integers(1, len(true), 3000), len(true) - 1]
    )
    lags = lags[lags < len(true)]
    return np.max(np.abs(derivative.tail.at(lags * 1.0) - true[lags]) / error_scale(true)[lags])


@pytest.mark.parametrize("scheme", ["cn", "bdf2", "l1", "l1-2"])
@seeded
@given(alpha=orders, steps=step_counts)
@example(alpha=0.01, steps=10**6)
@example(alpha=0.999, steps=10**6)
@example(alpha=1 - 1e-12, steps=1000)
@example(alpha=1.0, steps=10**6)
def test_exponential_tails_match_the_true_weights(scheme, alpha, steps):
    (derivative,) = make_rule(scheme, [alpha], 1.0, steps).derivatives
    assert tail_error(derivative) < 1e-10
    assert len(derivative.tail.ratios) <= 58


@seeded
@given(first=orders, second=orders, steps=step_counts)
@example(first=1.0, second=0.9999, steps=10**5)
def test_tails_of_several_orders_match_too(first, second, steps):
    for derivative in make_rule("cn", [first, second], 1.0, steps).derivatives:
        assert tail_error(derivative) < 1e-10


def test_a_tail_that_exponentials_cannot_follow_is_refused():
    with pytest.raises(SolverError, match='history = "exact"'):
        fit_tail(np.cos(np.arange(200.0)))
