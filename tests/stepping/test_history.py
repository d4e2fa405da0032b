import numpy as np
import pytest

from subdiffx.schemes import make_rule
from subdiffx.stepping.history import History

INCREMENTS = np.random.default_rng(1).normal(size=(3000, 3))


def derivative(scheme, steps, alpha=0.6):
    return make_rule(scheme, [alpha], float(steps), steps).derivatives[0]


def assert_follows_the_plain_sum(history, derivative, start, stop):
    for n in range(start, stop):
        expected = derivative.weights[n:0:-1] @ INCREMENTS[:n]
        if derivative.start_weights is not None and n:
            expected += derivative.start_weights[n] * INCREMENTS[0]
        np.testing.assert_allclose(history.past(), expected, 0, 1e-10)
        history.push(INCREMENTS[n])


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("alpha", [0.6, 1])
@pytest.mark.parametrize("scheme", ["cn", "bdf2", "l1-2"])
def test_the_history_is_the_weighted_sum_of_increments(scheme, alpha, exact):
    weights = derivative(scheme, 100, alpha)
    assert_follows_the_plain_sum(History(weights, 3, exact=exact), weights, 0, 100)


@pytest.mark.parametrize(("steps", "stop"), [(20, 20), (40, 0), (40, 3), (40, 40), (100, 93)])
def test_a_saved_history_serves_a_much_longer_run(steps, stop):
    short, long = derivative("l1-2", steps), derivative("l1-2", 3000)
    first, second = History(short, 3, exact=False), History(long, 3, exact=False)
    assert_follows_the_plain_sum(first, short, 0, stop)
    second.restore(first.save(), stop)
    assert_follows_the_plain_sum(second, long, stop, 3000)
