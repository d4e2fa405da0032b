"""`subdiffx.study`, which shares its checks with the command."""

import numpy as np
import pytest

import subdiffx

CASE = subdiffx.Case(
    domain={"shape": "interval", "cells": 8},
    equation={"alpha": 0.5, "initial": "sin(pi * x)"},
    time={"end": 1, "steps": 40},
)


def test_each_scheme_shows_its_order():
    study = subdiffx.study(CASE, steps=np.array([40, 20]), schemes=["bdf1", "bdf2"], reference=320)
    table = study.to_pandas()
    assert table["steps"].tolist() == [20, 40, 20, 40]
    assert table["rate"][1::2].tolist() == pytest.approx([1, 2], abs=0.1)
    assert "bdf2 with 320 steps" in repr(study)
    assert study._repr_html_().count("<tr>") == 5
    assert study.plot().axes[0].get_xlabel() == "steps"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": [10, 2.5]}, "^steps: '2.5' is not a whole number"),
        ({"steps": []}, "^steps: the list is empty"),
        ({"schemes": "euler"}, "^schemes: 'euler' is not one of"),
        ({"reference": 40}, "^reference must be above"),
        ({"refine": 2, "steps": 10}, "^refine studies space"),
    ],
)
def test_bad_arguments_are_named_as_python_spells_them(options, cause):
    with pytest.raises(subdiffx.InputError, match=cause):
        subdiffx.study(CASE, **options)
