"""The mesh that a run has refined, kept in its folder for `--resume`.

Choosing it again would take as long, and other ranks or a later end would choose another.
"""

import io
import json
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from subdiffx.accuracy.chooser import MeshChooser
from subdiffx.accuracy.meshes import fitted
from subdiffx.accuracy.refinement import ChosenMesh, choose_mesh
from subdiffx.case import Case
from subdiffx.meshing import fingerprint
from subdiffx.meshing.cells import reference
from subdiffx.meshing.serial import SerialMesh
from subdiffx.results.files import SERIAL, write_atomically
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import on_root

_NAME = "refined_mesh.npz"
_GROUPS = ("regions", "boundaries")


def keep_mesh(case: Case, chooser: MeshChooser, chosen: ChosenMesh) -> None:
    header = {"start": _start(case, chooser), "end": case.time.end}
    header |= {"report": chosen.report, "warnings": chosen.warnings}
    chosen.base.ask(lambda mesh: write_atomically(_path(case), _packed(mesh, header)))


def kept_mesh(case: Case, chooser: MeshChooser) -> ChosenMesh | None:
    """That of the run to be resumed, if any. For a later end its error is estimated anew."""
    path = _path(case)
    checkpoints = path.parent / "checkpoints"
    if not chooser.refines(case) or not on_root(
        chooser.comm, lambda: path.exists() and any(checkpoints.glob(f"{SERIAL}.json"))
    ):
        return None
    header: dict[str, Any] = {}
    base = chooser.first_base(case).changed(lambda _: _unpacked(path, header))
    header = chooser.comm.bcast(header)
    if header["start"] != _start(case, chooser):
        raise InputError(
            f"cannot resume the run in {path.parent}: the mesh that it was refined from has "
            "changed. Undo that, or leave out --resume to start anew."
        )
    if case.time.end > header["end"]:
        return choose_mesh(case, base, refine=False)
    return ChosenMesh(base, fitted(base, case), header["report"], header["warnings"])


def _path(case: Case) -> Path:
    return case.output.directory / _NAME


def _start(case: Case, chooser: MeshChooser) -> Any:
    """The first nodes of an interval depend on time.end, which may change."""
    if case.domain.chooses_cells:
        return repr(case.domain.bounds)
    return fingerprint(chooser.start(case).domain(case))


def _packed(mesh: SerialMesh, header: dict[str, Any]) -> bytes:
    arrays: dict[str, Any] = {"points": mesh.points, "cells": mesh.cells}
    header = header | {"kind": mesh.shape.kind}
    for kind in _GROUPS:
        groups = getattr(mesh, kind)
        header[kind] = list(groups)
        arrays |= {f"{kind}{number}": rows for number, rows in enumerate(groups.values())}
    content = io.BytesIO()
    np.savez(content, header=json.dumps(header), **arrays)
    return content.getvalue()


def _unpacked(path: Path, header: dict[str, Any]) -> SerialMesh:
    """Fills in the `header` too."""
    try:
        with np.load(io.BytesIO(path.read_bytes())) as arrays:
            header.update(json.loads(str(arrays["header"])))
            regions, boundaries = (
                {name: arrays[f"{kind}{number}"] for number, name in enumerate(header[kind])}
                for kind in _GROUPS
            )
            shape = reference(header["kind"])
            return SerialMesh(shape, arrays["points"], arrays["cells"], regions, boundaries)
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise InputError(
            f"cannot resume: {path} is damaged ({error}). Leave out --resume to start anew."
        ) from None
