import csv
import json
from argparse import ArgumentParser

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import erfcx

from launch import subdiffx
from subdiffx import InputError, load_case
from subdiffx.cli import fit as command
from subdiffx.cli.fit_options import parse_bounds, parse_column, parse_lines
from subdiffx.cli.templates import copy_example
from subdiffx.fitting.plot import with_error

LAYER = """
[parameters]
D = -1
[domain]
shape = "interval"
cells = 8
degree = 3
[equation]
alpha = 0.8
diffusivity = "D + 3"  # the search will try values for which this is refused
initial = "sin(pi * x)"
[time]
end = 1
steps = 50
[output]
probes = { mid = [0.5] }
"""


@pytest.fixture
def layer(tmp_path):
    times = np.linspace(0.2, 1, 9)
    rows = [f"{t:.2f};{erfcx(np.pi**2 * 0.2 * t**0.5):.6f};ok" for t in times]
    text = "\n".join(["Run 4", "Time (s);Intensity;Remark", *rows]).replace(".", ",")
    (tmp_path / "data.csv").write_text(text, encoding="utf-16")
    (tmp_path / "layer.toml").write_text(LAYER)
    return tmp_path


def execute(*arguments):
    parser = ArgumentParser()
    command.add_arguments(parser)
    return command.execute(parser.parse_args(arguments), MPI.COMM_WORLD)


def test_the_tutorial_finds_what_its_data_were_made_with(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_example("photobleaching", tmp_path / "frap.toml")
    options = ["--set", "time.steps=500", "-o", "out"]
    options += ["--set", "solver.tolerance=1e-6"]
    assert execute("frap.toml", *options) == 0
    summary = json.loads((tmp_path / "out" / "fit.json").read_text())
    assert summary["warnings"] == []
    found = summary["parameters"]
    fitted = load_case(tmp_path / "out" / "fitted.toml")
    for key, truth in {"equation.alpha": 0.7, "parameters.D": 2}.items():
        low, high = found[key]["interval"]
        assert 0.95 * truth < low < truth < high < 1.06 * truth
        assert fitted.get(key) == found[key]["value"]
    assert fitted.domain.file.samefile(tmp_path / "cell.geo")
    assert (tmp_path / "out" / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_two_ranks_and_a_second_fit_from_the_first(layer, monkeypatch, capsys):
    options = ["data.csv", "--column", "Intensity=probe_mid", "--set", "output.plots=false"]
    vary = ["--vary", "equation.alpha", "--vary", "parameters.D", "--bounds", "equation.alpha=0.1:"]
    done = subdiffx("fit", "layer.toml", *options, *vary, cwd=layer, ranks=2)
    assert done.stdout.count("Converged") == done.stderr.count("not used: Remark") == 1
    first = (layer / "results" / "fit.json").read_text()
    values = [entry["value"] for entry in json.loads(first)["parameters"].values()]
    assert values == pytest.approx([0.5, -2.8], abs=0.002)

    # A fit that is refused leaves the earlier one, and one that fails still reports.
    monkeypatch.chdir(layer)
    again = ["results/fitted.toml", *options, "--vary"]
    with pytest.raises(InputError, match="time grid"):
        execute(*again, "time.end", "--overwrite")
    idle = ["output.probes.side.0", "--set", "output.probes.side=[0.2]", "--engine", "full"]
    assert execute(*again, *idle) == 1
    assert "NOT converged" in capsys.readouterr().out
    assert (layer / "results" / "previous-1" / "fit.json").read_text() == first
    second = json.loads((layer / "results" / "fit.json").read_text())
    assert (second["converged"], second["engine"]) == (False, "full")
    assert second["parameters"]["output.probes.side.0"]["stderr"] is None


def test_flags():
    assert parse_bounds("parameters.c=\u22121e-3:") == ("parameters.c", (-1e-3, None))
    assert parse_column("I (x=0) = mass") == ("I (x=0)", "mass")
    for text in ("parameters.D", "parameters.D=1", "parameters.D=0,1:2", "parameters.D=1:2:3"):
        with pytest.raises(InputError, match="KEY=LO:HI"):
            parse_bounds(text)
    assert parse_lines("33:68") == parse_lines("33-68") == (33, 68)
    with pytest.raises(InputError, match="HEADING=COLUMN"):
        parse_column("mass")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.70004, 0.0061, "0.7000 ± 0.0061"),
        (2.0261e-12, 3.9e-14, "2.026e-12 ± 3.9e-14"),
        (1234.5, 21, "1234 ± 21"),
        (0.3, np.inf, "0.3 (undetermined)"),
    ],
)
def test_values_are_shown_to_the_digits_of_their_error(value, error, text):
    assert with_error({"value": value, "stderr": error}) == text


def test_the_case_says_what_to_fit_and_keeps_its_comments(layer, monkeypatch):
    monkeypatch.chdir(layer)
    table = """
[fit]
vary = ["equation.capacity", "output.probes.mid.0"]  # neither is written as such above
starts = 1
[[fit.data]]
file = "data.csv"   # from the plate reader
columns = { Intensity = "probe_mid" }
"""
    text = LAYER.replace("[0.5]", "0.2").replace("D = -1", "D = -2.8") + table
    text = text.replace("sin(pi * x)", "2 * sin(pi * x)")
    (layer / "layer.toml").write_text(text)
    assert execute("layer.toml", "--set", "equation.alpha=0.5", "--set", "output.plots=false") == 0
    fitted = (layer / "results" / "fitted.toml").read_text()
    changed = set(text.split("\n")) - set(fitted.split("\n"))
    assert {line.split()[0] for line in changed} == {"alpha", "probes", "file"}
    assert 'file = "../data.csv"   # from the plate reader' in fitted
    case = load_case(layer / "results" / "fitted.toml")
    assert (case.equation.alpha, case.equation.capacity) == pytest.approx((0.5, 1), rel=0.01)
    assert case.output.probes["mid"] == pytest.approx([1 / 6], rel=0.01)


def test_a_batch_on_two_ranks(layer):
    times = np.linspace(0.2, 1, 9)
    groups = {"007": 0.1, "=1+1": 0.2, 'a, "$b$"': 0.4}
    with (layer / "all.csv").open("w") as file:
        writer = csv.writer(file)
        writer.writerow(["Sample name", "t", "probe_mid"])
        for label, diffusivity in groups.items():
            writer.writerows([label, t, erfcx(np.pi**2 * diffusivity * t**0.5)] for t in times)
        writer.writerows([["late", 0.5, 1], ["late", 9, 1], ["spoilt", 1, "oops"]])
    options = ["--vary", "parameters.D", "--set", "equation.alpha=0.5", "--each", "Sample name"]
    done = subdiffx("fit", "layer.toml", "all.csv", *options, cwd=layer, ranks=2, status=1)
    assert "group 5/5" in done.stdout
    with (layer / "results" / "fits.csv").open() as file:
        header, *rows = csv.reader(file)
    keys = ["parameters.D", "parameters.D_stderr"]
    assert header == ["Sample name", *keys, "converged", "rms", "warnings"]
    assert [row[0] for row in rows] == ["007", "'=1+1", 'a, "$b$"', "late", "spoilt"]
    assert [float(row[1]) + 3 for row in rows[:3]] == pytest.approx([0.1, 0.2, 0.4], rel=0.005)
    assert [row[3] for row in rows] == ["true"] * 3 + ["false"] * 2
    assert "past time.end" in rows[3][5]
    assert "line 31: 'oops'" in rows[4][5]
    assert (layer / "results" / "fits.png").read_bytes().startswith(b"\x89PNG")
