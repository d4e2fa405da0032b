"""The experiments of a fit, from [[fit.data]] or from the caller."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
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
    described = [dict(experiment) for experiment in (case.fit.data if case.fit else ())]

    def entries_of(file: File) -> list[dict[str, Any]]:
        """A file that the case describes keeps its description."""
        if not isinstance(file, str | os.PathLike):
            raise InputError("a list of data holds paths, or tables like [[fit.data]]")
        path = Path(file)
        own = [dict(entry) for entry in described if entry["file"].resolve() == path.resolve()]
        return own or [{"file": path}]

    if data is None:
        entries = described
    elif isinstance(data, list | tuple):
        nested = [[dict(each)] if isinstance(each, Mapping) else entries_of(each) for each in data]
        entries = [entry for group in nested for entry in group]
    else:
        entries = entries_of(data) if isinstance(data, str | os.PathLike) else [{"arrays": data}]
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
