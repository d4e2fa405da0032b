import re

import openpyxl
import pytest

from subdiffx.case.sections.fit import read_experiment
from subdiffx.fitting.measurements import DataFile
from subdiffx.fitting.sources import Source
from subdiffx.runtime.errors import InputError

KNOWN = ["t", "mass", "mean_spot"]
CLEAN = "t,mean_spot\n2,0.25\n0.5,-1500.5\n2,0.001\n"
ROWS = CLEAN.partition("\n")[2]
POINTS = {"mean_spot": ([2, 0.5, 2], [0.25, -1500.5, 0.001])}


def read_measurements(path, **keys):
    return DataFile(Source(read_experiment({"file": path, **keys})), KNOWN, {"t0": 10}).read()


@pytest.fixture
def read(tmp_path):
    def read(content, keys=None, **rename):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_measurements(path, columns=rename, **keys or {})

    return read


def points(data):
    return {name: (c.times.tolist(), c.values.tolist()) for name, c in data.curves.items()}


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "Time (s)   Mean spot\n" + ROWS.replace(",", "    "),
    "units between spaces": "Time (s) mean_spot [a.u.]\n" + ROWS.replace(",", " "),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "decimal commas in quotes": 't,mean_spot\n2,"0,25"\n"0,5","-1.500,5"\n2,"1,0E-3"',
    "thousands": CLEAN.replace("-1500.5", '"\u22121,500.5"'),
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows-1252": f"Température 25 °C\n{CLEAN}".encode("cp1252"),
    "titles": f'"Run 3, time and mass\nTime,12:30\nGain,2\n# t,mass\n\n{CLEAN}# end',
    "commented header": f"# made by savetxt\n# t mean_spot\n{ROWS.replace(',', ' ')}",
    "row of units": f"Time,mean_spot\ns,a.u.\n{ROWS}",
    "empty rows and cells": CLEAN.replace("\n", "\n,\n\n7,\n8,NaN\n9,#N/A\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "line break in a cell": 't,remark,mean_spot\n2,"a\n1,2",0.25\n0.5,,-1500.5\n2,,0.001',
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_clean_points(read, form):
    data = read(FORMS[form])
    assert points(data) == POINTS
    assert data.curves["mean_spot"].deviations is None
    assert data.doubts == data.notes == []


def test_rows_without_a_time_are_skipped_and_reported(read):
    data = read("t,mass\n0,1\n,2\n3,4\n")
    assert points(data) == {"mass": ([0, 3], [1, 4])}
    assert "line 3: the time is missing" in data.doubts[0]


def test_columns_keep_their_own_times(read):
    data = read("frame,mass,t,mean_spot\n1,5,0,\n2,,1,6\n3,7,2,8\n")
    assert points(data) == {"mass": ([0, 2], [5, 7]), "mean_spot": ([1, 2], [6, 8])}
    assert data.ignored == ("frame",)


@pytest.mark.parametrize(
    ("header", "unit"),
    [("t,", None), ("Time (min),", "min"), ("time_h,", "h"), ("t/ms,", "ms"), ("t [d],", "d")],
)
def test_the_time_unit_is_reported_and_not_converted(read, header, unit):
    data = read(f"{header}mean_spot\n{ROWS}")
    assert (data.time_unit, points(data)) == (unit, POINTS)


@pytest.mark.parametrize(
    ("header", "rename"),
    [
        ("t,mean_spot,mean_spot_std", {}),
        ("t,mean_spot,SD", {}),
        ("t,Intensity (a.u.),Intensity sigma", {"Intensity": "mean_spot"}),
        ("SignalWatch,I,Error", {"SignalWatch": "t", "I": "mean_spot", "Error": "mean_spot_std"}),
    ],
)
def test_standard_deviations(read, header, rename):
    data = read(f"{header}\n0,1,0.5\n1,,\n2,3,0.25\n", **rename)
    assert points(data) == {"mean_spot": ([0, 2], [1, 3])}
    assert data.curves["mean_spot"].deviations.tolist() == [0.5, 0.25]
    assert data.ignored == ()


def test_three_digits_after_a_mark(read):
    assert points(read("t;mass\n0,5;1,234\n"))["mass"][1] == [1.234]
    assert points(read("t,mass\n1,1.234\n"))["mass"][1] == [1.234]
    for text, value in (("t\tmass\n1\t1.234\n", 1.234), ("t;mass\n0,5;1.234\n", 1234)):
        data = read(text)
        assert points(data)["mass"][1] == [value]
        assert "1.234 was read as" in data.doubts[0]


@pytest.mark.parametrize(
    ("text", "rename", "message"),
    [
        ("t\tmass\n1\t1,234\n", {}, "line 2: 1,234 may mean 1.234 or 1234"),
        ("t;mass\n1;1.234\n", {}, "line 2: 1.234 may mean"),
        ("t;mass\n1;0.5\n2;0,5\n", {}, "line 3: 0,5 has another decimal mark"),
        ("t,mass,\n0,5,1\n", {}, "line 2: there are 3 cells under 2 headings; with decimal commas"),
        ("t mass mean_spot\n0 1 2\n1 2\n", {}, "line 3: there are 2 cells"),
        ("t,mass\n0,1\n1,oops\n", {}, "line 3: 'oops' is not a finite number"),
        ("t,mass\n0,1\n1,1e999\n", {}, "not a finite number"),
        ("t,mass\n00:01:30,1\n", {}, "clock time"),
        ("t,mass\n1,50%\n", {}, "leave units and % out"),
        ("t,mass\n0,\n,2\n", {}, "no numbers under mass with a time"),
        ("t,mass\n-1,1\n", {}, "with a time of 0 or more"),
        ("t,mass,sd\n0,1,-1\n", {}, "must be given, and not negative"),
        ("t,mass,mean_spot,sd\n0,1,1,1\n", {}, "say what 'sd' belongs to"),
        ("t,mass,mass\n0,1,2\n", {}, "both stand for mass"),
        ("t,mass\n0,\n", {}, "no numbers under mass"),
        ("frame,mass\n0,1\n", {}, '--column "NAME=t"'),
        ("t,Intensity\n0,1\n", {}, "none of 't', 'Intensity' is a column of the case"),
        ("t,Intensity\n0,1\n", {"Intensty": "mass"}, "did you mean 'Intensity'"),
        ("t,Intensity\n0,1\n", {"Intensity": "meanspot"}, "did you mean 'mean_spot'"),
        ("0,1\n1,2\n", {}, "found no header"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as .xlsx"),
        (b"PK\x03\x04cut", {}, "not a readable .xlsx"),
    ],
)
def test_refusal_names_the_cause(read, text, rename, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, **rename)


def test_workbooks(tmp_path):
    path, book = tmp_path / "data.xlsx", openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("FRAP")
    for row in (
        ["Title"],
        [],
        ["Time (s)", "mean_spot"],
        [2, 0.25],
        [0.5, "-1500,5"],
        [2, 1e-3],
        [3],
    ):
        sheet.append(row)
    book.save(path)
    assert points(read_measurements(path)) == POINTS

    sheet.append([4, "=B4*2"])
    book.save(path)
    with pytest.raises(InputError, match=r"sheet 'FRAP', row 8: .*no stored result"):
        read_measurements(path)

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="keep one sheet"):
        read_measurements(path)


def test_columns_by_number_and_ignored_columns(read):
    bare = read("2 9 0.25\n0.5 9 -1500.5\n2 9 0.001\n", **{"1": "t", "3": "mean_spot"})
    assert (points(bare), bare.columns) == (POINTS, {"t": "column 1", "mean_spot": "column 3"})
    data = read("t,mass,STD\n0,1,0\n1,2,1\n", STD="none")
    assert (data.curves["mass"].deviations, data.ignored) == (None, ("STD",))


@pytest.mark.parametrize("header", ["T (°C),Day", "T,Time", "T [K],t", "Day,T (min)"])
def test_a_temperature_is_not_the_time(read, header):
    assert points(read(f"{header},mass\n37,1,5\n36,2,6\n")) == {"mass": ([1, 2], [5, 6])}


def test_a_t_that_may_be_a_temperature(read):
    assert points(read("t (°c),day,mass\n37,1,5\n")) == {"mass": ([1], [5])}
    assert "does not rise" in read("T,Elapsed,mass\n37,1,5\n37,2,6\n").doubts[0]
    assert not read("T,mass\n1,5\n2,6\n").doubts


def test_repeats_side_by_side(read):
    found = read("t,a,b\n1,5,6\n2,7,\n", a="mass", b="mass")
    assert points(found) == {"mass": ([1, 2], [5, 7]), "mass #2": ([1], [6])}
    assert {curve.column for curve in found.curves.values()} == {"mass"}


def test_row_names_without_a_heading(read):
    found = read('"t" "mass"\n"1" 0.5 5\n"2" 3 6\n')
    assert (points(found), found.doubts) == ({"mass": ([0.5, 3], [5, 6])}, [])


def test_a_doubtful_time_column_is_refused(read):
    with pytest.raises(InputError, match="'T' and 'Day' both stand for t"):
        read("T,Day,mass\n37,1,5\n")
    for text in ("T (°C),mass\n37,5\n", "T,mass\n°C,g\n37,5\n"):
        with pytest.raises(InputError, match="is a time column"):
            read(text)


def test_another_unit_and_origin_of_time(read):
    data = read("Time (min),mass\n0,1\n5,2\n10,3\n70,4\n", {"time": "(t - t0) / 60"})
    assert (points(data), data.time_unit) == ({"mass": ([0, 1], [3, 4])}, None)
    assert "line 2: 2 rows before t = 0 left out" in data.notes[0]


def test_a_standard_deviation_of_zero(read):
    data = read("t,mass,sd\n0,0,0\n1,2,0.5\n2,3,0.25\n")
    assert data.curves["mass"].deviations.tolist() == [0.25, 0.5, 0.25]
    assert "1 standard deviation of 0 taken as 0.25" in data.notes[0]
    assert read("t,mass,sd\n0,0,0\n1,2,0\n").curves["mass"].deviations is None


def table(labels, times, value=lambda label, t: t):
    rows = [
        f"{label},{ord(label[0]) - 96},{t},{value(label, t)}" for label in labels for t in times
    ]
    return "\n".join(["Sample name,run,Time,mass", *rows])


@pytest.mark.parametrize(
    ("where", "times"),
    [
        ("run == 2", [1, 2, 3]),
        ("run == 2 and t < pi - 1", [1, 2]),
        ("`Sample name` == 'b or 1' and t >= 2", [2, 3]),
        ('"a" != `1` and not abs(Time - 2) < 1e-3', [1, 3]),
    ],
)
def test_rows_by_condition(read, where, times):
    text = table(["a", "b or 1"], [1, 2, 3], lambda label, t: len(label))
    assert points(read(text, {"where": where})) == {"mass": (times, [6] * len(times))}


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("run == 7", "no row has run == 7"),
        ("`Sample name` == 'alpa'", "did you mean 'alpha'"),
        ("`Sample name` == alpha", "a text goes in quotes"),
        ("run = 1", "compare with =="),
        ("run", "must be a condition"),
        ("sqr(run) == 1", "did you mean 'sqrt'"),
        ("__import__('os')", "where = "),
    ],
)
def test_conditions_that_are_refused(read, where, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(table(["alpha", "beta"], [1, 2, 3]), {"where": where})


def test_several_experiments_are_not_pooled_in_silence(read):
    header, *rows = table("abc", [1, 2, 3, 4], lambda label, t: t * ord(label)).split("\n")
    by_time = sorted(rows, key=lambda row: row.split(",")[2])
    bare = [line.split(",", 2)[2] for line in (header, *rows)]
    for lines in ([header, *rows], [header, *rows[::-1]], [header, *by_time], bare):
        with pytest.raises(InputError, match=r"several experiments.*--where.*--each"):
            read("\n".join(lines))
        assert len(read("\n".join(lines), {"pool": True}).curves["mass"].times) == 12
    assert "line 6: the time starts again" in read("\n".join(bare[:9])).doubts[0]


def test_repeats_and_stray_rows_are_one_experiment(read):
    repeats = [f"{t},{t + (-1) ** (t + run) * 0.1}" for run in range(3) for t in range(6)]
    stray = [f"{t},{t},{20 + t % 2}" for t in (1, 2, 3, 5, 6, 7, 4, 8, 9, 9)]
    assert read("\n".join(["t,mass", *repeats])).doubts == []
    assert read("\n".join(["t,mass,room", *stray])).doubts == []


def test_profiles(read):
    text = "Depth (mm),Cl\n1,5\n2,6\n"
    curve = read(text, {"time": 30}, Depth="x", Cl="u").curves["u"]
    assert (curve.times.tolist(), curve.positions.tolist()) == ([30, 30], [[1], [2]])
    with pytest.raises(InputError, match="--time NUMBER"):
        read(text, Depth="x", Cl="u")
    with pytest.raises(InputError, match="needs a column x"):
        read("t,u\n1,2\n")
    assert read("t,x,U,mass\n1,2,3,4\n").ignored == ("x", "U")
