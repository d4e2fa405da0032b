"""[tables.NAME]: reading, evaluating, bounding and following measured inputs."""

import json
import pickle

import numpy as np
import pytest
from PIL import Image
from scipy.interpolate import RegularGridInterpolator

from subdiffx.case import Case, load_case, table_files
from subdiffx.case.events import find_events
from subdiffx.runtime.errors import InputError

RAMP = [[0, 0], [2, 4], [5, 4], [5, 1], [6, 0]]


def case_with(source="0", **table):
    equation = {"alpha": 0.5, "source": source}
    time = {"end": 1, "steps": 2}
    return Case(tables={"f": table}, domain={"shape": "interval"}, equation=equation, time=time)


def formula(text, **table):
    return case_with(**table).formula(text)


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        ("linear", [0, 1, 3, 4, 4, 1, 0.25, 0]),
        ("previous", [0, 0, 0, 4, 4, 1, 1, 0]),
        ("nearest", [0, 0, 4, 4, 4, 1, 0, 0]),
    ],
)
def test_values_between_and_beyond_the_points(between, expected):
    times = [-1, 0.5, 1.5, 2, 4.9, 5, 5.75, 9]
    for points in (RAMP, RAMP[::-1]):
        values = formula("f(t)", points=points, between=between).evaluate({"t": times})
        assert values.tolist() == expected


def test_a_table_is_a_function_like_any_other():
    product = formula("f(2 * t) * f(x) + f(1)", points=RAMP)
    assert str(product) == "f(2 * t) * f(x) + 2"
    assert [(str(g), str(s)) for g, s in product.separate()] == [("f(2 * t)", "f(x)"), ("2", "1")]
    slopes = product.derivative("t").evaluate({"t": [-1, 0.5, 2, 2.75, 4], "x": 1})
    assert slopes.tolist() == [0, 8, 0, -4, 0]
    assert product.jumps
    assert not formula("f(x)", points=RAMP[:3]).jumps
    assert product == formula("f(2 * t) * f(x) + 2", points=RAMP)
    assert formula("f(t)", points=RAMP) != formula("f(t)", points=RAMP, between="previous")
    assert formula("f(t)", points=RAMP) != formula("f(t)", points=RAMP[1:])


def test_a_file_is_read_once_and_a_change_is_seen(tmp_path, monkeypatch):
    path, reads = tmp_path / "inlet.csv", []
    read = table_files.read_columns
    monkeypatch.setattr(
        table_files, "read_columns", lambda *a, **k: reads.append(1) or read(*a, **k)
    )
    path.write_text("No;C;Time (s)\n1;0,5;0\n2;1,5;10\n")
    case = case_with("f(t)", file=path, columns=["Time (s)", 2])
    same = case.updated({"equation.alpha": 0.3})
    assert same.formula("f(5)") == same.formula(1)
    assert (same.table_digests, len(reads)) == (case.table_digests, 1)
    assert case.input_files == [path]

    path.write_text("No;C;Time (s)\n1;0,5;0\n2;3,5;10\n")
    changed = case.updated({})
    assert changed.formula("f(5)") == case.formula(2)
    assert case.formula("f(5)") == case.formula(1)
    assert changed.table_digests["f"] != case.table_digests["f"]


def test_a_case_with_tables_survives_toml_json_and_pickle(tmp_path):
    np.save(tmp_path / "scan.npy", np.eye(3))
    (tmp_path / "g.txt").write_text("0 1\n2 3\n")
    case = case_with(points=np.c_[np.arange(200.0), np.ones(200)], between="previous").updated(
        {
            "tables.scan": {"file": tmp_path / "scan.npy", "bounds": [[0, 1], [0, 2]]},
            "tables.g": {"file": tmp_path / "g.txt", "columns": [2, 1]},
            "equation.source": "f(t) * scan(x, y) * g(t)",
        }
    )
    (tmp_path / "case.toml").write_text(case.to_toml(tmp_path))
    assert load_case(tmp_path / "case.toml").tables == case.tables
    assert Case(**json.loads(json.dumps(case.to_dict()))).tables == case.tables
    assert pickle.loads(pickle.dumps(case)) == case


@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.png", "u1"), ("a.png", "u2"), ("a.TIF", "u2"), ("a.tiff", "f4"), ("rgb.png", "u1")],
)
def test_an_image_stands_as_it_is_seen(tmp_path, name, kind):
    scale = 1 if kind == "u1" else 1000
    image = Image.fromarray((scale * np.array([[1, 2, 3], [4, 5, 6]])).astype(kind))
    (image.convert("RGBA") if name == "rgb.png" else image).save(tmp_path / name)
    table = {"file": tmp_path / name, "bounds": [[0, 30], [0, 2]]}
    points = {"x": [5, 25, 10, -9, 19], "y": [1.5, 0.5, 1, -9, 0.9]}
    values = formula("f(x, y)", **table).evaluate(points)
    assert values / scale == pytest.approx([1, 6, 3, 4, 4.2])
    pixels = formula("f(x, y)", **table, between="nearest").evaluate(points)
    assert (pixels / scale).tolist() == [1, 6, 2, 4, 5]


def test_a_stack_and_an_array_agree_with_scipy(tmp_path):
    rng = np.random.default_rng(3)
    values = rng.integers(0, 255, (5, 4, 3), dtype=np.uint8)
    np.save(tmp_path / "a.npy", values)
    first, *pages = (Image.fromarray(values[:, ::-1, k].T.copy()) for k in range(3))
    first.save(tmp_path / "a.tif", save_all=True, append_images=pages)
    exact = RegularGridInterpolator([np.arange(n) + 0.5 for n in values.shape], values * 1.0)
    points = rng.uniform(0.6, [4.4, 3.4, 2.4], (50, 3))
    named = dict(zip("xyz", points.T, strict=True))
    for name in ("a.npy", "a.tif"):
        scan = formula("f(x, y, z)", file=tmp_path / name, bounds=[[0, 5], [0, 4], [0, 3]])
        assert scan.evaluate(named) == pytest.approx(exact(points))
    slopes = (exact(points + np.array([0, 1e-7, 0])) - exact(points)) / 1e-7
    assert scan.derivative("y").evaluate(named) == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize("between", ["linear", "previous"])
@pytest.mark.parametrize("shape", [(37,), (21, 9), (6, 1, 11)])
def test_bounds_hold_the_samples(tmp_path, between, shape):
    rng = np.random.default_rng(4)
    np.save(tmp_path / "a.npy", rng.normal(size=shape))
    names = "xyz"[: len(shape)]
    table = {"file": tmp_path / "a.npy", "bounds": [[0, 1]] * len(shape), "between": between}
    scan = formula(f"f({', '.join(names)})", **table)
    low = rng.uniform(-0.2, 1.1, (len(shape), 200, 1))
    high = low + 10 ** rng.uniform(-3, 0, low.shape)
    inside = low + (high - low) * rng.uniform(size=(len(shape), 200, 400))
    found = scan.bounds(dict(zip(names, zip(low, high, strict=True), strict=True)))
    values = scan.evaluate(dict(zip(names, inside, strict=True)))
    assert ((found.low - 1e-12 <= values) & (values <= found.high + 1e-12)).all()
    assert 0 < found.smooth.mean() < 1
    if between == "previous":
        assert (np.ptp(values, axis=1)[found.continuous[:, 0]] == 0).all()
    if len(shape) == 1:
        assert np.median(found.high[:, 0] - values.max(axis=1)) < 0.01


@pytest.mark.parametrize(
    ("source", "table", "cause"),
    [
        ("0", {}, "tables.f: needs either a file or points"),
        ("0", {"points": [[0, 1], [2, 1], [1, 1], [3, 1]]}, "point 3.* 1 follows 2"),
        ("0", {"points": [[0, 1], [0, 2], [0, 3]]}, "third time"),
        ("0", {"points": RAMP, "columns": [1, 2]}, "columns: applies only to a data file"),
        ("0", {"points": RAMP, "betwen": "linear"}, "did you mean 'between'"),
        ("0", {"file": "none.csv"}, "tables.f.file: cannot read .*none.csv"),
        ("0", {"file": "back.csv"}, "back.csv, line 4: the first column must be in order"),
        ("0", {"file": "red.png"}, "bounds: is required"),
        ("0", {"file": "red.png", "bounds": [[0, 1], [0, 1]]}, "is in colour"),
        ("0", {"file": "cut.png", "bounds": [[0, 1], [0, 1]]}, "cannot read .*cut.png"),
        ("0", {"file": "nan.npy", "bounds": [0, 1]}, r"holds nan at the index \[1\]"),
        ("0", {"file": "eye.npy", "bounds": [0, 1]}, "2 x 2 values, so bounds needs 2"),
        ("f(x, t)", {"points": RAMP}, r"equation.source: the table f\(\) takes 1 argument, not 2"),
        ("2 * f", {"points": RAMP}, r"call it, as in f\(t\)"),
        ("f(u)", {"points": RAMP}, "not on u"),
    ],
)
def test_faults_name_their_cause(tmp_path, monkeypatch, source, table, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "back.csv").write_text("t,c\n0,1\n2,1\n1,1\n3,1\n")
    Image.new("RGB", (2, 2), "red").save("red.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "red.png").read_bytes()[:45])
    np.save("nan.npy", [0, np.nan])
    np.save("eye.npy", np.eye(2))
    with pytest.raises(InputError, match=cause):
        case_with(source, **table)


@pytest.mark.parametrize("name", ["exp", "t", "D", "2nd"])
def test_a_name_that_is_taken_or_malformed_is_refused(name):
    with pytest.raises(InputError, match=f"tables.{name}: "):
        case_with(points=RAMP).updated({"parameters.D": 1, f"tables.{name}.points": RAMP})


def events_of(text, end, **table):
    return find_events({"value": formula(text, **table)}, end, {"x": (0, 1)})


def test_the_jumps_and_kinks_of_a_short_table_are_switches():
    for text, times in (("x * f(t / 60)", [120, 300, 360]), ("f(sqrt(t))", [4, 25, 36])):
        events = events_of(text, 1000, points=[[0, 0], [1, 2], *RAMP[1:]])
        assert [s.time for s in events.switches] == times
        assert [s.jump for s in events.switches] == [False, True, False]
        assert not events.knots.size
    assert not events_of("f(t - x)", 10, points=RAMP).switches


@pytest.mark.parametrize("between", ["linear", "previous"])
def test_steps_land_on_noisy_rows_and_restart_only_at_what_stands_out(between):
    t = np.arange(20_000.0)
    values = 1 + np.random.default_rng(6).normal(0, 0.01, t.size) + (t >= 7000) + 5 * (t == 15_000)
    events = events_of("exp(f(t) / 5)", t[-1], points=np.c_[t, values], between=between)
    assert {7000, 15_000} <= {s.time for s in events.switches}
    assert len(events.switches) < 10
    assert events.knots.size > 19_900
    assert events.longest_step(100.0) == pytest.approx(1)
    assert [round(f.time) for f in events.features if f.width < 5] == [15_000]


def test_a_smooth_table_is_thinned_to_the_tolerance():
    t = np.linspace(0, 10, 20_001)
    table = formula("f(t)", points=np.c_[t, 2 + np.sin(t)])
    events = find_events({"value": table}, 10, {}, tolerance=1e-3)
    kept = np.unique([0, *events.knots, *(s.time for s in events.switches), 10])
    assert kept.size < 120
    assert np.interp(t, kept, 2 + np.sin(kept)) == pytest.approx(2 + np.sin(t), rel=1e-3)
