"""Reading an output folder back, whichever release wrote it and however far its run came."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx.fem import Function
from numpy.typing import ArrayLike

from subdiffx.results.packing import PackedFunction
from subdiffx.results.result import RunRecord
from subdiffx.results.series import read_series
from subdiffx.results.snapshot_files import Snapshot, find_snapshots, name_of, read_arrays
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import warn
from subdiffx.runtime.phrases import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By dimension and corner count: DOLFINx's name, and its corners among those of XDMF.
_CELLS = {
    (1, 2): ("interval", [0, 1]),
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 4): ("quadrilateral", [0, 1, 3, 2]),
    (3, 4): ("tetrahedron", [0, 1, 2, 3]),
    (3, 8): ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
_SAME_TIME = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class StoredField:
    """One snapshot. Its arrays are read from the files each time they are asked for."""

    _folder: Path
    _snapshot: Snapshot

    @property
    def t(self) -> float:
        """Its time."""
        return self._snapshot.time

    @property
    def values(self) -> Floats:
        """The solution at each of the `points`."""
        return read_arrays(self._folder / name_of("u", self._snapshot.number), "u")[0]

    @property
    def points(self) -> Floats:
        """A row (x, y, z) for each node."""
        return read_arrays(self._folder / name_of("mesh", self._snapshot.mesh), "points")[0]

    @property
    def cells(self) -> Indices:
        """Rows of `points`, as linear cells in the corner order of VTK."""
        return read_arrays(self._folder / name_of("mesh", self._snapshot.mesh), "cells")[0]

    def function(self) -> Function:
        """A DOLFINx function on this rank alone, which is linear between the nodes."""
        points, cells = self.points, self.cells
        dimension = _dimension(self._folder, cells.shape[1])
        kind, corners = _CELLS[dimension, cells.shape[1]]
        axes = max(dimension, 1 + np.flatnonzero(points.any(axis=0)).max())
        cells = cells[:, corners]
        return PackedFunction(
            kind, 1, points[:, :axes], cells, 1, True, self.values[cells]
        ).unpack()

    def __repr__(self) -> str:
        return f"<snapshot at t = {self.t:g}>"


def _dimension(folder: Path, corners: int) -> int:
    if corners != 4:
        return {2: 1, 3: 2, 8: 3}[corners]
    index = folder / "solution.xdmf"
    try:
        return 3 if b'TopologyType="Tetrahedron"' in index.read_bytes() else 2
    except OSError as error:
        raise InputError(f"Cannot read {index}, which tells the cells' type: {error}") from error


class StoredResults(RunRecord):
    """The output folder of a run, as it was when it was opened. Each rank reads it alone."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = _read_summary(folder / "summary.json")
        """The content of summary.json, or nothing if that is missing."""
        self.series = read_series(folder / "series.csv")
        """The columns of series.csv, as far as it has been written."""
        errors = folder / "series_errors.csv"
        self.errors: dict[str, Floats] | None = read_series(errors) if errors.exists() else None
        """The estimated error of each number of the series, if the run made one."""
        self.snapshots: list[StoredField] = [
            StoredField(folder, snapshot) for snapshot in find_snapshots(folder / "solution.xdmf")
        ]
        """The stored fields, in the order of time."""

    @property
    def status(self) -> str:
        """One of "finished", "interrupted", "failed", "running" (or killed) and "unknown"."""
        return str(self.summary.get("status", "unknown"))

    @property
    def times(self) -> list[float]:
        """Those of the snapshots."""
        return [snapshot.t for snapshot in self.snapshots]

    def snapshot(self, t: float | None = None) -> StoredField:
        """The one at time `t`, or the last."""
        if not self.snapshots:
            raise InputError(f"{self.folder} holds no snapshots")
        if t is None:
            return self.snapshots[-1]
        nearest = min(self.snapshots, key=lambda snapshot: abs(snapshot.t - t))
        # Six digits are what a repr shows, and so what a user copies.
        if not (abs(nearest.t - t) <= _SAME_TIME * abs(t) or f"{nearest.t:g}" == f"{t:g}"):
            raise InputError(f"there is no snapshot at t = {t:g}; the nearest is at {nearest.t:g}")
        return nearest

    def at(
        self, points: ArrayLike, t: float | None = None, *, outside: float | None = None
    ) -> Floats:
        """As `Result.at`, in the snapshot at time `t`, or in the last."""
        from subdiffx.fem.points import values_at

        snapshot = self.snapshot(t)
        function = snapshot.function()
        comm = function.function_space.mesh.comm
        if t is None and snapshot.t < (self._setting("time", "end") or 0) * (1 - _SAME_TIME):
            warn(comm, f"The last snapshot is at t = {snapshot.t:g}, before the end time.")
        if (degree := self._setting("domain", "degree") or 1) > 1:
            warn(
                comm,
                f"Snapshots are linear between their nodes, so values there are less accurate "
                f"than the run's degree {degree}. Probes and Result.at have its full accuracy.",
            )
        curved = self._setting("domain", "shape") is None
        return values_at(function, points, curved=curved, outside=outside)

    def plot(self, t: float | None = None) -> "Figure | None":
        """The snapshot at time `t`, or the last, beside the series."""
        from subdiffx.results.plots import plot_overview, plot_series

        title = self._problem() + ("" if self.status == "finished" else f" ({self.status})")
        if t is None and not self.snapshots:
            return plot_series(self.series, title)
        snapshot = self.snapshot(t)
        return plot_overview(None, snapshot.function(), self.series, title, snapshot.t)

    def _facts(self) -> list[str]:
        snapshots = counted(len(self.snapshots), "snapshot")
        return [f"{self.status}, with {super()._facts()[0]} and {snapshots}", f"in {self.folder}"]


def open_results(folder: str | os.PathLike[str]) -> StoredResults:
    """Open the output folder of a run, finished or not. Nothing in it is changed or locked."""
    path = Path(folder).expanduser().absolute()
    if not path.is_dir():
        raise InputError(f"{folder} is not a folder; give the output folder of a run")
    if not (path / "series.csv").is_file():
        raise InputError(f"{folder} holds no series.csv, so it is not the output folder of a run")
    return StoredResults(path)


def _read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    if not isinstance(summary, dict):
        raise InputError(f"Cannot read {path}: it is not the summary of a run")
    return summary
