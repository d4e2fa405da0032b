"""The published tables beside ours, as text, and the figure."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from subdiffx.convergence.rates import slope
from subdiffx.published.cells import FINDINGS, PublishedError
from subdiffx.published.reproduce import FIGURE_STEP, Decay, Reproduction
from subdiffx.results.figures import new_figure

_TITLES = {
    1: "a smooth solution needs no correction",
    2: "without the correction, initial data cost an order",
    3: "the correction restores second order",
    4: "smooth initial data",
    5: "rough initial data",
    6: "the error of 10 steps as the end time shrinks",
    7: "a rough source",
    8: "a source that is not smooth in time",
    9: "the three-step correction",
}
_ALONG_TIME = 6
_LABEL = 29
_LAST_DECADE = 10
_STARTING_STEPS = 2  # those that cn corrects


def table_lines(result: Reproduction) -> Iterator[str]:
    for number, group in groupby(result.cells, key=lambda cell: cell.table):
        cells = list(group)
        rows = [list(row) for _, row in groupby(cells, key=_row_name)]
        across = _across(rows[0])
        heads = "".join(f"{value:>9g} " for value in across)
        yield f"\nTable {number}: {_TITLES[number]}"
        yield f"{'t' if number == _ALONG_TIME else 'steps':>{_LABEL}}{heads}  rate"
        for row in rows:
            yield _row_name(row[0])
            yield from _row_lines(row, result)
        for note in dict.fromkeys(cell.note for cell in cells if cell.note):
            yield f"* {note}: {FINDINGS[note]}"
        if any(cell.fails(result.errors[cell.stated]) for cell in cells):
            yield "! outside the tolerance"


def _row_name(cell: PublishedError) -> str:
    run = cell.stated.run
    beta = "" if run.beta is None else f", beta = {run.beta:g}"
    t = "" if cell.table == _ALONG_TIME else f", t = {run.t:g}"
    return f"{run.example}, {run.scheme}, alpha = {run.alpha:g}{beta}{t}"


def _across(row: Sequence[PublishedError]) -> list[float]:
    runs = [cell.stated.run for cell in row]
    return [run.t if row[0].table == _ALONG_TIME else run.steps for run in runs]


def _row_lines(row: Sequence[PublishedError], result: Reproduction) -> Iterator[str]:
    step_sizes = [cell.stated.run.t / cell.stated.run.steps for cell in row]

    def line(label: str, errors: Sequence[float], marks: str, end: str = "") -> str:
        entries = "".join(f"{e:9.2e}{mark}" for e, mark in zip(errors, marks, strict=True))
        rate = slope(step_sizes, errors)
        return f"  {label:<{_LABEL - 2}}{entries}{'-' if rate is None else f'{rate:.2f}':>6}{end}"

    notes = "".join(dict.fromkeys(f"  * {cell.note}" for cell in row if cell.note))
    noted = "".join("*" if cell.note else " " for cell in row)
    yield line("published", [cell.published for cell in row], noted, notes)
    computed = [result.errors[cell.stated] for cell in row]
    failed = "".join("!" if c.fails(e) else " " for c, e in zip(row, computed, strict=True))
    yield line("computed", computed, failed)
    if matching := [cell.matching for cell in row if cell.matching]:
        label = f"computed: {matching[0].run.scheme}, t = {matching[0].run.t:g}"
        yield line(label, [result.errors[each] for each in matching], " " * len(row))


def figure_lines(decays: Sequence[Decay]) -> Iterator[str]:
    yield f"\nFigure: the error of cn against t, at a step of {FIGURE_STEP:g}"
    yield f"{'slope in the last decade':>{_LABEL + 14}}  of the bound"
    for decay in decays:
        first = sum(t < decay.times[-1] / _LAST_DECADE for t in decay.times)
        found = slope(decay.times[first:], decay.errors[first:])
        shown = "-" if found is None else f"{found:.2f}"
        name = f"{decay.example}, alpha = {decay.alpha:g}"
        yield f"{name:<{_LABEL}}{shown:>14}{decay.bound:14.2f}"


def plot_decays(path: Path, decays: Sequence[Decay]) -> None:
    titles = {"2d-a": "2d-a: smooth initial data", "2d-b": "2d-b: rough initial data"}
    title = f"The error of cn at a fixed step of {FIGURE_STEP:g}"
    with new_figure(path, (8, 3.8), title) as figure:
        for axes, example in zip(figure.subplots(1, 2, sharey=True), titles, strict=True):
            for decay in (decay for decay in decays if decay.example == example):
                name = rf"$\alpha$ = {decay.alpha:g}"
                (line,) = axes.loglog(decay.times, decay.errors, "o", markersize=3.5, label=name)
                times = np.array(decay.times[_STARTING_STEPS:])
                shape = times**decay.bound
                guide = shape * max(decay.errors[_STARTING_STEPS:] / shape)
                label = f"bound: $t^{{{decay.bound:g}}}$"
                axes.loglog(times, guide, "--", color=line.get_color(), linewidth=0.9, label=label)
            axes.set(title=titles[example], xlabel="t", ylabel="L2 error / L2 norm of the data")
            axes.label_outer()
            axes.legend(loc="upper right", edgecolor="0.6")
