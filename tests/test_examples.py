"""Each example runs without a warning, and agrees with numbers that are found another way."""

import runpy
from functools import partial

import mpmath
import numpy as np
import pytest
from scipy import special

import bodies
import laplace
import modal
import subdiffx
from launch import ROOT
from subdiffx.runtime.bundled import example_names


@pytest.fixture(autouse=True)
def no_warnings(caplog):
    yield
    assert not [record for record in caplog.get_records("call") if record.levelname == "WARNING"]


def series_of(name, changes=None):
    case = subdiffx.load_case(ROOT / "examples" / f"{name}.toml", changes or {})
    return subdiffx.solve(case).series


def invert(transform, t):
    """For a transform that is written with NumPy."""
    return laplace.invert(lambda s: {"": mpmath.mpc(transform(complex(s)))}, t)[""]


def at(series, name, t):
    return np.interp(t, series["t"], series[name])


def test_every_example_is_checked_here_and_shown_in_the_gallery():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for name in example_names():
        assert f"test_{name}" in globals()
        assert f"(images/{name}.png)" in gallery
        assert (ROOT / "docs" / "images" / f"{name}.png").is_file()


def test_demo():
    """Early on, the ring spreads as it would in the whole plane."""

    def centre(s):
        radii = np.array([0.15, 0.3]) * np.sqrt(s**0.5 / 0.25)
        return -np.diff(radii * special.kv(1, radii))[0] / s

    series = series_of("demo")
    dose = np.pi * (0.3**2 - 0.15**2) + 0.3 * 0.13
    assert series["mass"] + series["released_outlet"] == pytest.approx(dose, rel=5e-3)
    assert at(series, "probe_centre", 0.001) == pytest.approx(invert(centre, 0.001), rel=0.02)


def test_photobleaching():
    """Early on, the spot recovers as it would in the whole plane."""

    def spot(s):
        radius = 2 * np.sqrt(s**0.5 / 0.5)
        return (1 - 0.8 * (1 - 2 * special.iv(1, radius) * special.kv(1, radius))) / s

    series = series_of("photobleaching")
    assert series["mass"] == pytest.approx(series["mass"][0], rel=1e-8)
    assert at(series, "mean_spot", 1) == pytest.approx(invert(spot, 1), rel=5e-3)


def test_tablet():
    """A cylinder of one material loses its modes one by one. The coated one lies between two."""
    zeros, odd = special.jn_zeros(0, 60)[:, None], np.arange(1, 120, 2) * np.pi
    shares, rates = 32 / (zeros * odd) ** 2, (zeros / 4) ** 2 + (odd / 4) ** 2
    dose = 0.5 * np.pi * 4**2 * 4

    def left(diffusivity, t):
        return dose * invert(lambda s: np.sum(shares * s**-0.2 / (s**0.8 + diffusivity * rates)), t)

    series = series_of("tablet")
    assert series["mass"][0] == pytest.approx(dose, rel=0.01)
    assert series["mass"] + series["released_surface"] == pytest.approx(series["mass"][0], rel=1e-8)
    assert left(0.4, 48) < series["mass"][-1] < left(0.05, 48)
    uniform = series_of("tablet", {"parameters.D_core": 0.05})
    for t in (12, 48):
        assert at(uniform, "mass", t) == pytest.approx(left(0.05, t), rel=0.015)


def test_aquifer():
    """Little crosses the flow, so the middle of a layer is a column of its own."""
    series = series_of("aquifer")
    for name, porosity, flux in (("gravel", 0.25, 0.2), ("sand", 0.3, 0.07)):

        def well(s, porosity=porosity, flux=flux):
            storage, dispersion = porosity * s + 0.03 * s**0.5, 0.3 * flux
            decay = (mpmath.sqrt(flux**2 + 4 * dispersion * storage) - flux) / (2 * dispersion)
            return {"u": 2 * mpmath.e**2 / 16 / (s + 0.5) ** 3 * mpmath.exp(-6 * decay)}

        times = [10, 15, 30, 60]
        expected = [laplace.invert(well, t)["u"] for t in times]
        assert at(series, f"probe_well_{name}", times) == pytest.approx(expected, abs=2e-3)


def test_concrete():
    """Beside one face the column is a half-space; in the corner, a series of sines."""
    end, odd = 1.57788e9, np.arange(1, 4000, 2) * np.pi / 0.4

    def side(s):
        return 2 / s * np.exp(-0.05 * np.sqrt(s**0.9 / 4e-12))

    def corner(s):
        square = s**0.9 / 4e-12
        decay = np.sqrt(square + odd**2)
        sines = 2 / (0.2 * odd) * np.sin(0.05 * odd)
        return side(s) + 2 / s * np.sum(sines * square / decay**2 * np.exp(-0.05 * decay))

    series = series_of("concrete")
    assert series["probe_side_bar"][-1] == pytest.approx(invert(side, end), rel=1e-3)
    assert series["probe_corner_bar"][-1] == pytest.approx(invert(corner, end), rel=1e-3)
    assert series["mass"] == pytest.approx(-series["released_faces"], rel=1e-8)


def test_microsphere():
    """In units of its radius, it is the coated sphere of `bodies`."""

    def columns(s):
        return bodies.coated_sphere(s, s**0.8, (200 / 50**2, 20 / 50**2), (8, 2), 0.9, 2e7 / 50**3)

    series = series_of("microsphere")
    for t in (1, 10, 720):
        exact = laplace.invert(columns, t)
        fraction = exact["released_xmax"] / (4 / 3 * np.pi * 0.9**3)
        assert at(series, "fraction", t) == pytest.approx(fraction, rel=1e-4)
        assert at(series, "mean_core", t) == pytest.approx(exact["mean_core"], rel=1e-4)


def test_pumping():
    """Stopping the pump is as good as starting a second one that injects."""

    def drawdown(s, radius):
        q = np.sqrt(1e-4 * s**0.8 / 20)
        return (
            50
            / (2 * np.pi * 20 * s)
            * special.kv(0, q * radius)
            / (0.1 * q * special.kv(1, 0.1 * q))
        )

    series = series_of("pumping")
    for name, radius in (("probe_near", 30), ("probe_far", 90)):
        early, late, stopped = (
            modal.invert(partial(drawdown, radius=radius), t)[0] for t in (0.1, 3, 2)
        )
        assert at(series, name, [0.1, 3]) == pytest.approx([early, late - stopped], rel=1e-4)


def test_ageing():
    """The wall is a half-space, and its clock is the integral of the diffusivity."""
    series = series_of("ageing")
    clock = 250 * 0.0767**0.4 * ((0.0767 + series["t"][1:]) ** 0.6 - 0.0767**0.6) / 0.6
    for depth in (50, 75):
        exact = 2 * special.erfc(depth / np.sqrt(4 * clock))
        assert series[f"probe_cover_{depth}"][1:] == pytest.approx(exact, abs=1e-4)


def test_fisher():
    """A pulled front of steepness k is at c t - 3 / (2 k) log t, up to a constant."""
    alpha = 0.8
    steepness = np.sqrt(alpha / (2 - alpha))
    speed = (1 + steepness**2) ** (1 / alpha) / steepness
    series = series_of("fisher")
    first, last = (np.interp(0.5, series[f"probe_x{x}"], series["t"]) for x in (40, 60))
    travelled = speed * (last - first) - 1.5 / steepness * np.log(last / first)
    assert travelled == pytest.approx(20, rel=0.02)
    assert 0.95 < series["probe_x20"][-1] < 1


def test_square():
    """At alpha = 1/2 the Mittag-Leffler function is a scaled erfc."""
    series = series_of("square")
    amplitude = special.erfcx(2 * np.pi**2 * 0.1**0.5)
    assert series["probe_centre"][-1] == pytest.approx(amplitude, rel=1e-4)
    assert series["error_l2"][-1] < 1e-4 * amplitude / 2


def test_own_mesh(capsys):
    """The mean over y solves the problem of two layers on a line."""

    def outer(s):
        # Carry u and the flux along x from the outer face, where u = 1, back to the inner one.
        u, flux = 1, 4
        for thickness, diffusivity in ((0.75, 1.0), (0.25, 0.2)):
            q = mpmath.sqrt(s**0.7 / diffusivity)
            even, odd = mpmath.cosh(q * thickness), mpmath.sinh(q * thickness)
            u, flux = (
                u * even + flux * odd / (diffusivity * q),
                flux * even + u * odd * diffusivity * q,
            )
        flux = 4 * (1 / s - 1 / (s + 5)) / u
        return {"flux_outer": flux, "released_outer": flux / s**0.7}

    runpy.run_path(str(ROOT / "examples" / "own_mesh.py"))
    printed = dict(line.split(" = ") for line in capsys.readouterr().out.splitlines())
    for name, value in laplace.invert(outer, 2).items():
        assert float(printed[name]) == pytest.approx(value, rel=1e-3)
