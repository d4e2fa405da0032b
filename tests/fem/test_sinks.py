import pytest

from subdiffx import Case, solve
from subdiffx.case.formula import bind
from subdiffx.fem.data import Piece
from subdiffx.fem.sinks import decay_rates


@pytest.mark.parametrize(
    "text", ["u", "-u^2", "1 - u", "-t * u", "(x - 0.5) * u", "-u + (u > 1)", "-u * u", "-u / x"]
)
def test_other_reactions_are_no_linear_sinks(text):
    reaction = (Piece("reaction", bind(text, {}, reaction=True)),)
    assert decay_rates(reaction, dict.fromkeys("xyz", (0.0, 1.0))) is None


@pytest.mark.parametrize("projection", ["l2", "ritz"])
def test_a_sink_in_the_matrix_gives_what_newtons_method_gives(projection):
    def run(rate):
        return solve(
            Case(
                domain={"shape": "interval", "cells": 20, "symmetry": "spherical"},
                equation={
                    "alpha": 0.6,
                    "initial": "x^2",
                    "projection": projection,
                    "reaction": rate,
                },
                regions={
                    "core": {"where": "x < 0.5", "partition": 3 if projection == "l2" else None}
                },
                boundary={"xmax": {"value": 1}},
                time={"end": 1, "steps": 40},
                solver={"engine": "reduced"},
            )
        )

    folded, general = run("-u * (2 + x) / 0.5"), run(lambda u, x: -2 * u * (2 + x[0]))
    assert folded.summary["engine"] == ("reduced" if projection == "l2" else "full")
    for name, column in general.series.items():
        assert folded.series[name] == pytest.approx(column, rel=1e-7, abs=1e-9), name
