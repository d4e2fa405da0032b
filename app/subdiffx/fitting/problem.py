"""What all fits of one call share: the variables, the setups and the data files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from subdiffx.case import Case
from subdiffx.case.expressions.parser import parse
from subdiffx.case.expressions.tree import names_in
from subdiffx.case.keys import split_key
from subdiffx.case.sections.fit import Fit
from subdiffx.fitting.measurements import DataFile
from subdiffx.fitting.objective import LOOSEST_TOLERANCE
from subdiffx.fitting.setups import Setup
from subdiffx.fitting.sources import Source
from subdiffx.fitting.variables import Bounds, Variable, choose_variables
from subdiffx.meshing import Domain
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm, together


@dataclass(frozen=True, eq=False)
class Problem:
    variables: list[Variable]
    experiments: list[tuple[Setup, DataFile]]
    starts: int | None
    comm: Comm
    """The ranks that solve together."""


def pose(
    case: Case,
    sources: Sequence[Source],
    *,
    vary: str | Sequence[str] | None,
    bounds: Bounds | None,
    starts: int | None,
    engine: str,
    domain: Domain | None,
    comm: Comm,
) -> Problem:
    """Check everything that can be checked before a search. The arguments override [fit]."""
    table = case.updated({"fit.starts": starts}).fit if starts is not None else case.fit
    table = table or Fit()
    tolerance = min(case.solver.tolerance, LOOSEST_TOLERANCE)
    working = case.updated({"fit": None, "solver.engine": engine, "solver.tolerance": tolerance})
    cases = [_under(working, source.experiment.set) for source in sources]
    keys = table.vary if vary is None else vary
    # Bounds in the case may belong to keys that the caller has chosen not to vary.
    standing = {key: (low, high) for key, (low, high) in table.bounds.items()}
    if vary is None:
        standing, bounds = {}, {**standing, **(bounds or {})}
    variables = choose_variables(working, keys, bounds or {}, cases=cases, defaults=standing)
    for source in sources:
        _check_conditions(source, variables)

    setups: list[Setup] = []
    for each in cases:
        if not any(setup.case == each for setup in setups):
            setups.append(Setup(each, domain, comm))
    chosen = [next(setup for setup in setups if setup.case == each) for each in cases]
    with together(comm):
        files = [
            DataFile(source, setup.columns, setup.case.parameters)
            for source, setup in zip(sources, chosen, strict=True)
        ]
    return Problem(variables, list(zip(chosen, files, strict=True)), table.starts, comm)


def _under(case: Case, conditions: Mapping[str, Any]) -> Case:
    for name in (
        key[1] for key in map(split_key, conditions) if key[0] == "parameters" and key[1:]
    ):
        case.get(f"parameters.{name}")  # a misspelt one would be added, and never used
    try:
        return case.updated(conditions)
    except InputError as error:
        raise InputError(f"with the set of [[fit.data]]: {error}") from None


def _check_conditions(source: Source, variables: Sequence[Variable]) -> None:
    experiment = source.experiment
    for variable in variables:
        varied = split_key(variable.key)
        for key in experiment.set:
            if varied[: len(split_key(key))] == split_key(key):
                raise InputError(
                    f"{variable.key} is varied, but an experiment sets {key}. For a value of its "
                    "own, set a key to an expression with another parameter, and vary that too"
                )
        if varied[0] == "parameters" and varied[1] in names_in(parse(experiment.time or "t")):
            raise InputError(
                f"cannot vary {variable.key}: time = {experiment.time!r} uses it. To fit a delay, "
                f'put it in the case, as in value = "t > {varied[1]}"'
            )
