"""The manual's snippets run, and its links lead somewhere."""

import re
import tomllib

import pytest
from PIL import Image

import subdiffx
from launch import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
WORKED = sorted((ROOT / "docs/worked").glob("*.md"))  # `make docs` runs these
SMALL_CASE = {
    "domain": {"shape": "rectangle", "cells": 8},
    "equation": {"alpha": 0.5},
    "time": {"end": 1, "steps": 10},
}


def snippets(language):
    return [
        pytest.param(code, id=f"{page.name}-{index}")
        for page in PAGES
        for index, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.mark.parametrize("code", snippets("python"))
def test_python_snippets_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "__main__"})
    printed = capsys.readouterr().out
    assert printed
    for promised in re.findall(r"print\(.*\)  # ([-0-9.e]+)$", code, re.M):
        assert float(printed.split()[-1]) == pytest.approx(float(promised), rel=1e-5)


@pytest.mark.parametrize("code", snippets("toml"))
def test_case_snippets_are_valid_and_whole_cases_solve(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "inlet.csv").write_text("Time (s),C\n0,0\n5,1\n")
    Image.new("L", (4, 3), 7).save(tmp_path / "cell.tif")
    tables = tomllib.loads(code)
    merged = tables | {name: table | tables.get(name, {}) for name, table in SMALL_CASE.items()}
    if {"shape", "file"} & set(tables.get("domain", {})):
        merged["domain"] = tables["domain"]
    if "end" in tables.get("time", {}):
        merged["time"] = tables["time"]
    case = subdiffx.Case(**merged)
    if set(SMALL_CASE) <= set(tables) and case.domain.file is None:
        assert subdiffx.solve(case).series["t"][-1] == case.time.end


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES + WORKED, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [
        page for page in PAGES[2:] + WORKED if f"({page.relative_to(ROOT)})" not in readme
    ] == []
