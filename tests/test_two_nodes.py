"""Runs across two nodes that are made of namespaces, and joined by a virtual cable."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest

import launch
import runs
import subdiffx

# The refusal need not wait for a file that may yet arrive.
IMPATIENT = """
import sys
from subdiffx.cli import main
from subdiffx.results import visibility
visibility._LOCAL_SECONDS = visibility._NFS_SECONDS = 0.1
sys.exit(main(sys.argv[1:]))
"""
# The rank on node two stands still at t = 0.3, until the test has killed its node.
STALLING = """
import pathlib, socket, sys, time
import subdiffx

def source(x, t):
    if t > 0.3 and "stall" in sys.argv and socket.gethostname() == "two":
        pathlib.Path("stalled").touch()
        time.sleep(200)
    return (1 + t) * x[1]

changes = {"output.directory": "out", "output.checkpoint_steps": 10}
case = subdiffx.load_case("case.toml", changes).updated({"equation.source": source})
subdiffx.run(case, resume=True)
"""


class Nodes:
    """`local` is a different folder on each node, and holds its form cache."""

    def __init__(self, state):
        self.state, self.local = state, state / "local"
        for name in ("one", "two", "local"):
            (state / name).mkdir()

    @contextmanager
    def start(self, *command, cwd=None):
        script = launch.ROOT / "tests/two_nodes.sh"
        isolated = ["unshare", "--net", "--mount", "--uts", "bash", script]
        with subprocess.Popen(
            [*isolated, self.state, launch.MPIRUN, *command],
            cwd=cwd,
            env=launch.ENVIRONMENT | {"XDG_CACHE_HOME": str(self.local)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            try:
                yield process
            finally:
                runs.kill(process)

    def python(self, *arguments, cwd, status=0):
        with self.start(sys.executable, *arguments, cwd=cwd) as process:
            output = process.communicate(timeout=280)[0]
        assert process.returncode == status, output
        return output


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    for tool in ("ip", "unshare", "nsenter"):
        if not shutil.which(tool):
            pytest.skip(f"two nodes need the program `{tool}`")
    nodes = Nodes(tmp_path_factory.mktemp("nodes"))
    with nodes.start() as trial:
        output = trial.communicate(timeout=60)[0]
    if trial.returncode:
        pytest.skip(f"namespaces are not allowed here: {output.strip()}")
    return nodes


@pytest.fixture
def reference(tmp_path):
    subdiffx.run(subdiffx.load_case(runs.write_case(tmp_path), {"output.directory": "whole"}))
    return tmp_path / "whole"


def test_a_run_from_cold_caches_that_the_nodes_do_not_share(nodes, tmp_path, reference):
    for node in ("one", "two"):
        shutil.rmtree(nodes.state / node / "subdiffx", ignore_errors=True)
    nodes.python("-m", "subdiffx", "run", "case.toml", "-o", "out", cwd=tmp_path)
    runs.assert_same_results(tmp_path / "out", reference)
    one, two = ({p.name for p in (nodes.state / node).rglob("*.so")} for node in ("one", "two"))
    assert one == two != set()


def test_one_node_is_killed_and_the_run_resumes(nodes, tmp_path, reference):
    with nodes.start(sys.executable, "-c", STALLING, "stall", cwd=tmp_path) as process:
        runs.wait_for((tmp_path / "stalled").exists, process)
        first = os.readlink(f"/proc/{process.pid}/ns/net")  # noqa: PTH115
        for member in psutil.Process(process.pid).children(recursive=True):
            with suppress(OSError, psutil.NoSuchProcess):
                if os.readlink(f"/proc/{member.pid}/ns/net") != first:  # noqa: PTH115
                    member.kill()
        process.communicate(timeout=100)
    assert process.returncode != 0
    # Had the node died while compiling, its cache would hold a module that is never finished.
    unfinished = min((nodes.state / "two").rglob("*.c.cached"))
    unfinished.unlink()
    nodes.python("-c", STALLING, cwd=tmp_path)
    assert 0 < runs.summary(tmp_path / "out")["resumed_at"] <= 30
    runs.assert_same_results(tmp_path / "out", reference)
    assert not list(tmp_path.glob("out/previous-*"))


def test_a_folder_that_one_node_cannot_see_is_refused(nodes, tmp_path):
    runs.write_case(tmp_path)
    # Node two has a folder of that name, with the lock file of a run that was killed there.
    (nodes.state / "two/out").mkdir()
    (nodes.state / "two/out/.subdiffx.lock").write_text("process 7 on two\n")
    arguments = ("run", "case.toml", "-o", nodes.local / "out")
    output = nodes.python("-c", IMPATIENT, *arguments, cwd=tmp_path, status=1)
    assert output.count("Not every rank can see") == 1
    assert not (nodes.state / "one/out").exists()
