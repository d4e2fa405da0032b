"""The experiments of a fit, from [[fit.data]] or from the caller."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from subdiffx.case import Case
from subdiffx.case.sections.fit import Experiment, read_experiment
from subdiffx.runtime.errors import InputError

Arrays: TypeAlias = Mapping[str, ArrayLike]
File: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = File | Arrays | Sequence[File | Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Source:
    """An experiment, with its arrays if it has no file."""

    experiment: Experiment
    arrays: Arrays | None = None


def gather_sources(case: Case, data: Data | None, options: Mapping[str, Any]) -> list[Source]:
    """`data` replaces [[fit.data]]. `options` are keys of that table, and apply to every entry."""
    entries: list[dict[str, Any]]
    if data is None:
        entries = [dict(experiment) for experiment in (case.fit.data if case.fit else ())]
    elif isinstance(data, list | tuple):
        entries = [dict(entry) if isinstance(entry, Mapping) else {"file": entry} for entry in data]
    else:
        entries = [{"file" if isinstance(data, str | os.PathLike) else "arrays": data}]
    if not entries:
        raise InputError("there are no data to fit: name a data file, or add [[fit.data]]")
    given = {key: value for key, value in options.items() if value is not None}
    sources = []
    for entry in entries:
        arrays = entry.pop("arrays", None)
        if (arrays is None) == (entry.get("file") is None):
            raise InputError("each entry of data needs either 'file' or 'arrays'")
        columns = {**entry.get("columns", {}), **given.get("columns", {})}
        sources.append(Source(read_experiment(entry | given | {"columns": columns}), arrays))
    return sources
