from mpi4py import MPI

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from sample_spaces import build_mesh, from_arrays, function_of, lagrange
from subdiffx.results.curves import draw_curves, group_columns, thinned
from subdiffx.results.plots import plot_overview
from subdiffx.results.views import view_of

T = np.linspace(0, 1, 101)


def linear(points):
    return points @ [1.0, 2.0, 3.0]


def pixel_centres(view):
    rows, columns, _ = view.image.shape
    (left, bottom), (right, top) = view.box
    across = left + (np.arange(columns) + 0.5) / columns * (right - left)
    return np.meshgrid(across, bottom + (np.arange(rows) + 0.5) / rows * (top - bottom))


def panel(**columns):
    figure = Figure()
    ((kind, curves),) = group_columns(columns).items()
    draw_curves(figure.add_subplot(), kind, T, curves)
    return figure.axes


@pytest.mark.parametrize(
    ("kind", "degree", "scale"),
    [
        ("triangle", 3, 1e-6),
        ("quadrilateral", 2, 1),
        ("tetrahedron", 1, 1e-6),
        ("hexahedron", 2, 1),
    ],
)
def test_every_pixel_of_a_map_or_slice_holds_the_field_there(kind, degree, scale):
    mesh = build_mesh(kind)
    mesh.geometry.x[:] *= scale
    view = view_of(function_of(lagrange(mesh, degree), linear))
    x, y = pixel_centres(view)
    z = scale / 2 if mesh.topology.dim == 3 else 0
    np.testing.assert_allclose(view.image[..., 0], x + 2 * y + 3 * z, rtol=1e-11)
    assert (view.labels, view.caption) == (("x", "y"), f"slice at z = {z:g}" if z else "")


def test_pixels_outside_the_mesh_stay_empty():
    view = view_of(function_of(lagrange(build_mesh("curved"))))
    x, y = pixel_centres(view)
    assert np.array_equal(np.isfinite(view.image[..., 0]), x + y < 1 + 1e-9)


def test_the_slice_turns_to_where_the_field_varies():
    view = view_of(function_of(lagrange(build_mesh("tetrahedron", n=2)), lambda p: p[:, 2]))
    assert view.caption == "slice at y = 0.5"
    np.testing.assert_allclose(view.image[..., 0], pixel_centres(view)[1])


@pytest.mark.parametrize("top", [9, 2])
def test_the_slice_finds_bodies_that_miss_or_only_touch_the_middle(top):
    corner = np.vstack([np.zeros(3), np.eye(3)])
    points = np.vstack([corner, top - corner])  # The tips point at each other.
    mesh = from_arrays(MPI.COMM_WORLD, "tetrahedron", points, [range(4), range(4, 8)])
    view = view_of(function_of(lagrange(mesh), linear))
    assert view.caption in ("slice at z = 0.25", f"slice at z = {top - 0.25}")
    assert np.isfinite(view.image).mean() == pytest.approx(0.5, abs=0.01)


def test_a_surface_shows_its_near_side():
    # The viewer is above, at x > 0 and y < 0.
    view = view_of(function_of(lagrange(build_mesh("surface")), lambda p: p @ [1.0, -1.0, 1.0]))
    rows, columns, _ = view.image.shape
    assert view.image[rows // 2, columns // 2, 0] == pytest.approx(1)


def test_a_long_line_is_thinned_but_keeps_its_spike():
    space = lagrange(build_mesh("interval", n=40_000))
    segments = view_of(function_of(space, lambda p: np.isclose(p[:, 0], 0.3))).segments
    assert len(segments) < 4100
    assert segments[..., 1].max() == 1


def test_a_long_series_is_thinned_but_keeps_its_ends_and_spikes():
    t = np.arange(100_001.0)
    column = np.where(t == 777, 5, np.where(t == 50_001, -2, 0.0))
    times, values = thinned(t, column)
    assert len(times) < 2500
    assert {(0, 0), (777, 5), (50_001, -2), (100_000, 0)} <= set(zip(times, values, strict=True))


def test_columns_are_grouped_by_kind():
    names = ["t", "mass", "l2_norm", "probe_flux_a", "mean_b", "flux_c", "released_c", "error_l2"]
    groups = group_columns(dict.fromkeys(names, T) | {"flux_undefined": T * np.nan})
    expected = [names[1:3], names[3:5], ["flux_c"], ["released_c"], ["error_l2"]]
    assert [list(curves) for curves in groups.values()] == expected


def test_a_huge_first_flux_does_not_flatten_the_rest():
    (axes,) = panel(flux_a=np.r_[np.nan, 1e6, 2 - T[2:]])
    assert 2 < axes.get_ylim()[1] < 3
    assert "1e+06" in axes.get_title()


def test_a_conserved_micrometre_mass_is_a_level_line_on_its_own_axis():
    mass, norm = panel(mass=1e-12 * (1 + 1e-10 * T), l2_norm=1e-6 * (2 - T))
    assert mass.get_ylim() == pytest.approx((0.95e-12, 1.05e-12), rel=1e-6, abs=0)
    assert norm.get_ylim() == pytest.approx((0.95e-6, 2.05e-6))


def test_the_legend_is_short_and_names_stay_text():
    (axes,) = panel(**{f"_${index}^$": T for index in range(30)})
    labels = axes.get_legend().get_texts()
    assert [label.get_text() for label in labels] == [*(f"_${i}^$" for i in range(9)), "21 more"]
    assert not any(label.get_parse_math() for label in labels)
    assert len(axes.lines) == 30


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["interval", "triangle", "surface", "curve"])
def test_the_picture_is_saved_whatever_the_names_and_settings(tmp_path, kind):
    series = {"t": T, "probe_$\\x{$ 壁\n": T}
    with matplotlib.rc_context({"text.usetex": True}):
        plot_overview(tmp_path / "o.png", function_of(lagrange(build_mesh(kind))), series, "$\\$$")
    field = imread(tmp_path / "o.png")[:, :700, :3]
    assert (np.ptp(field, axis=2) > 0.2).sum() > 1000


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(("kind", "value"), [("interval", np.nan), ("tetrahedron", np.inf)])
def test_a_run_that_failed_at_once_still_gets_a_picture(tmp_path, kind, value):
    function = function_of(lagrange(build_mesh(kind)), lambda points: value)
    series = {name: np.zeros(1) for name in ("t", "mass", "l2_norm", "error_l2")}
    plot_overview(tmp_path / "o.png", function, series, "")
    assert imread(tmp_path / "o.png").std() > 0
