import mpmath
import numpy as np
import pytest
from scipy.special import erfcx

from subdiffx.case.expressions.mittag_leffler import mittag_leffler


@mpmath.workdps(30)
def reference(z, a, b):
    z, a, b = map(mpmath.mpf, (z, a, b))
    if z < -0.5:
        return float(mpmath.invertlaplace(lambda s: s ** (a - b) / (s**a - z), 1, method="talbot"))
    return float(mpmath.fsum(z**k * mpmath.rgamma(a * k + b) for k in range(100 + int(30 / a))))


@pytest.mark.parametrize(
    ("a", "b"),
    [(0.01, 1), (0.2, 1), (0.2, 0.2), (0.7, -2), (0.7, 20), (0.9, 1), (0.9999, 1), (1, 2)],
)
def test_against_mpmath(a, b):
    z = [-1e12, -50.1, -49.9, -20, -3, -1, -1e-8, 0, 0.3, 3**a]
    expected = np.array([reference(point, a, b) for point in z])
    # Short and long arrays are summed differently.
    for values in (mittag_leffler(z, a, b), mittag_leffler(z * 20, a, b)[: len(z)]):
        assert values == pytest.approx(expected, rel=1e-13, abs=1e-15)
        assert values[:2] == pytest.approx(expected[:2], rel=1e-12, abs=0)


def test_closed_forms():
    z = np.concatenate([-np.logspace(-10, 100, 5000), np.linspace(0, 10, 5000)])
    assert np.allclose(mittag_leffler(z, 0.5), erfcx(-z), rtol=1e-13, atol=0)
    assert np.array_equal(mittag_leffler(z, 1), np.exp(z))


@pytest.mark.filterwarnings("error")
def test_extremes():
    values = mittag_leffler([-np.inf, 1e3, 1e300, np.nan], 0.3)
    assert np.array_equal(values, [0, np.inf, np.inf, np.nan], equal_nan=True)
