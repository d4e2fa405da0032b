"""A notebook, executed in a real kernel."""

import asyncio
import base64
import sys

import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

from launch import ENVIRONMENT

CELLS = {
    "start": """
import subdiffx
from dolfinx import fem

case = subdiffx.Case(
    parameters={"D": 1},
    domain={"shape": "interval", "cells": 16},
    equation={"alpha": 0.5, "initial": 1, "diffusivity": "D"},
    time={"end": 1, "steps": 20},
)
case""",
    "names": "print(dir(subdiffx))",
    "typo": "_ = case.updated({'parameters.d': 2})",
    "mistake": "subdiffx.solve(case.updated({'boundary.top.value': 0}))",
    "result": "workspace = subdiffx.Workspace(); result = workspace.solve(case); result",
    "plot": "result.plot()",
    "fit": """
data = {name: result.series[name][5:] for name in ("t", "mass")}
fitted = subdiffx.fit(case.updated({"parameters.D": 2}), data, "parameters.D", starts=1)
display(fitted, fitted.plot())""",
    "endless": "workspace.solve(case.updated({'time.steps': 1_000_000}))",
    "after": "print(abs(workspace.solve(case).series['mass'] - result.series['mass']).max())",
    "pool": """
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

with ProcessPoolExecutor(1, get_context("spawn")) as pool:
    (remote,) = pool.map(subdiffx.solve, [case])
print(remote.at(0.3) - result.at(0.3))""",
}


class InterruptingClient(NotebookClient):
    """Presses the stop button when it first sees progress in the endless cell."""

    progress = None

    def process_message(self, msg, cell, cell_index):
        if cell.source == CELLS["endless"] and msg["msg_type"] == "display_data":
            self.progress = msg["content"]["data"]["text/html"]
            self.stopping = asyncio.ensure_future(self.km.interrupt_kernel())
        return super().process_message(msg, cell, cell_index)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebook")
    kernel = AsyncKernelManager(transport="ipc", ip=str(folder / "k"))
    kernel.kernel_spec.argv[0] = sys.executable
    notebook = new_notebook(cells=[new_code_cell(source) for source in CELLS.values()])
    client = InterruptingClient(notebook, km=kernel, allow_errors=True, timeout=300)
    client.execute(cwd=folder, env=ENVIRONMENT | {"IPYTHONDIR": str(folder)}, cleanup_kc=True)
    return client


@pytest.fixture(scope="module")
def outputs(client):
    return {name: cell.outputs for name, cell in zip(CELLS, client.nb.cells, strict=True)}


def printed(outputs, stream="stdout"):
    return "".join(output.text for output in outputs if output.get("name") == stream)


def shown(outputs, kind):
    return "".join(output.get("data", {}).get(kind, "") for output in outputs)


def test_a_mistake_is_told_briefly_and_spoils_no_other_cell(outputs):
    errors = {name: out.ename for name in CELLS for out in outputs[name] if "ename" in out}
    assert errors == {"mistake": "InputError", "endless": "KeyboardInterrupt"}
    line, message = outputs["mistake"][0].traceback
    assert CELLS["mistake"] in line
    assert message.startswith("InputError: boundary.top")


def test_names_are_listed_and_a_typo_is_told(outputs):
    assert "open_results" in printed(outputs["names"])
    assert "did you mean parameters.D?" in printed(outputs["typo"], "stderr")


def test_objects_show_as_tables_and_plots_as_pictures(outputs):
    for name, word in [("start", "alpha = 0.5"), ("result", "l2_norm"), ("fit", "parameters.D")]:
        assert "<table>" in shown(outputs[name], "text/html")
        assert word in shown(outputs[name], "text/html")
    for name in ("plot", "fit"):
        assert base64.b64decode(shown(outputs[name], "image/png")).count(b"\x89PNG") == 1


def test_long_work_shows_progress_and_can_be_stopped(client, outputs):
    assert "<progress" in client.progress
    assert shown(outputs["endless"], "text/html") == ""
    assert float(printed(outputs["after"])) < 1e-12


def test_a_result_comes_back_from_another_process(outputs):
    assert abs(float(printed(outputs["pool"]))) < 1e-12
