import logging
import shutil
import signal

import pytest

import launch
import subdiffx
from runs import assert_same_results, contents, run_until, snapshots, summary
from subdiffx import InputError

REDUCED, EXACT = {"solver.engine": "reduced"}, {"solver.history": "exact"}
SEVERAL = {"equation.alpha": [1, 0.7, 0.3], "equation.capacity": [0.5, 1, "1 + x"]}
CUBIC = {"domain.degree": 3, "domain.cells": 3}
POLYGON = {
    "domain": {"shape": "polygon", "vertices": [[0, 0], [2, 0], [1, 1], [0, 1]], "mesh_size": 0.3},
    "boundary": {"edge1": {"value": "t"}, "default": {"transfer": 1}},
}


def stop_and_resume(make_case, tmp_path, step, changes=(), before=(), after=()):
    subdiffx.run(make_case("whole", dict(changes)))
    run_until(step, make_case("parts", dict(changes), dict(before)))
    stopped = summary(tmp_path / "parts")
    assert (stopped["status"], stopped["steps_done"]) == ("interrupted", step)
    result = subdiffx.run(make_case("parts", dict(changes), dict(after)), resume=True)
    assert result.summary["resumed_at"] == step
    assert_same_results(tmp_path / "parts", tmp_path / "whole")
    return result


@pytest.mark.parametrize("step", [0, 1, 2, 8, 21, 59])
@pytest.mark.parametrize("scheme", ["cn-3step", "l1-2"])
def test_resuming_at_any_step(make_case, tmp_path, scheme, step):
    stop_and_resume(make_case, tmp_path, step, {"time.scheme": scheme})


@pytest.mark.parametrize(
    "changes",
    [
        *({"time.scheme": scheme} for scheme in ("cn-plain", "bdf1", "bdf2", "l1")),
        EXACT | {"time.scheme": "l1-2"},
        SEVERAL,
        {"equation.alpha": 1, "time.scheme": "bdf2"},
        {"equation.reaction": "u * (1 - u)"},
        {"boundary.xmax.transfer": "1 + t", "equation.source": "abs(x - t) < 0.2"},
        {"equation.velocity": [1, 0], "equation.exact": "x * t"},
    ],
    ids=str,
)
def test_resuming_every_kind_of_case(make_case, tmp_path, changes):
    stop_and_resume(make_case, tmp_path, 21, changes)


@pytest.mark.parametrize("changes", [{}, EXACT, SEVERAL, {"time.scheme": "l1-2"}], ids=str)
@pytest.mark.parametrize(("before", "after"), [({}, REDUCED), (REDUCED, {}), (REDUCED, REDUCED)])
def test_resuming_in_either_engine(make_case, tmp_path, changes, before, after):
    result = stop_and_resume(make_case, tmp_path, 21, changes, before, after)
    assert result.summary["engine"] == ("reduced" if after else "full")


def test_resuming_on_other_rank_counts(make_case, tmp_path):
    kinds = {"cubic": CUBIC, "gmsh": POLYGON | REDUCED}
    for name, changes in kinds.items():
        subdiffx.run(make_case(f"{name}-whole", changes))
        run_until(21, make_case(f"{name}-spread", changes))
        (tmp_path / f"{name}.toml").write_text(make_case(name, changes).to_toml(tmp_path))
    launch.python(
        "-c",
        "import subdiffx, runs\n"
        f"for name in {list(kinds)}:\n"
        "    case = subdiffx.load_case(name + '.toml')\n"
        "    runs.run_until(13, case)\n"
        "    subdiffx.run(case.updated({'output.directory': name + '-spread'}), resume=True)",
        ranks=2,
        cwd=tmp_path,
        env={"PYTHONPATH": f"{launch.ROOT / 'tests'}:{launch.ROOT / 'app'}"},
    )
    for name, changes in kinds.items():
        subdiffx.run(make_case(name, changes), resume=True)
        for folder, step, ranks in ((name, 13, 1), (f"{name}-spread", 21, 2)):
            report = summary(tmp_path / folder)
            assert (report["resumed_at"], report["ranks"]) == (step, ranks)
            assert_same_results(tmp_path / folder, tmp_path / f"{name}-whole")


@pytest.mark.parametrize(
    ("lengths", "changes"),
    [
        ((20, 2000), {}),
        ((43, 2000), REDUCED | {"time.scheme": "l1-2", "equation.alpha": 0.1}),
        ((1, 2, 32, 33, 34, 41, 300), {"time.scheme": "bdf2"}),
        ((43, 300), SEVERAL),
        ((43, 100), EXACT),
    ],
    ids=str,
)
def test_extending_a_finished_run(make_case, tmp_path, lengths, changes):
    for name, steps in [*(("parts", steps) for steps in lengths), ("whole", lengths[-1])]:
        times = [t for t in (0, 0.015, 0.205, 0.435, 0.99, 19.999) if t <= steps / 100]
        grid = {"time.end": steps / 100, "time.steps": steps, "output.times": times}
        subdiffx.run(make_case(name, changes, grid), resume=True)
    assert summary(tmp_path / "parts")["resumed_at"] == lengths[-2]
    assert_same_results(tmp_path / "parts", tmp_path / "whole")


def test_an_extension_keeps_the_evenly_spaced_snapshots(make_case, tmp_path):
    for steps in (10, 30):
        output = {"snapshots": 2, "plots": False}
        changes = {"output": output, "time.end": steps / 10, "time.steps": steps}
        subdiffx.run(make_case("out", changes), resume=True)
    assert [t for t, *_ in snapshots(tmp_path / "out")] == [0, 0.5, 1, 1.5, 3]


def test_resuming_a_finished_run_changes_only_its_summary(make_case, tmp_path):
    first = subdiffx.run(make_case("out"))
    before = contents(tmp_path / "out")
    again = subdiffx.run(make_case("out"), resume=True)
    after = contents(tmp_path / "out")
    assert [str(path) for path in after if after[path] != before.get(path)] == ["summary.json"]
    assert after.keys() == before.keys()
    assert (again.u.x.array == first.u.x.array).all()
    assert all((again.series[name] == column).all() for name, column in first.series.items())


def test_a_moved_folder_resumes_even_with_overwrite(make_case, tmp_path):
    subdiffx.run(make_case("whole"))
    run_until(21, make_case("here"), signal.SIGINT)
    shutil.move(tmp_path / "here", tmp_path / "à côté")
    result = subdiffx.run(make_case("à côté"), resume=True, overwrite=True)
    assert result.summary["resumed_at"] == 21
    assert_same_results(tmp_path / "à côté", tmp_path / "whole")


@pytest.mark.parametrize("overwrite", [False, True])
def test_without_a_checkpoint_the_run_starts_anew(make_case, tmp_path, overwrite):
    subdiffx.run(make_case("whole"))
    run_until(21, make_case("out"))
    shutil.rmtree(tmp_path / "out/checkpoints")
    result = subdiffx.run(make_case("out"), resume=True, overwrite=overwrite)
    assert result.summary["resumed_at"] is None
    assert (tmp_path / "out/previous-1/series.csv").exists() != overwrite
    assert_same_results(tmp_path / "out", tmp_path / "whole")


def test_a_damaged_checkpoint_falls_back_to_the_one_before(make_case, tmp_path, caplog):
    subdiffx.run(make_case("whole"))
    run_until(30, make_case("out", {"output.checkpoint_steps": 19}))
    (tmp_path / "out/checkpoints/000002-000000.bin").write_bytes(b"")
    with caplog.at_level(logging.WARNING, "subdiffx"):
        assert subdiffx.run(make_case("out"), resume=True).summary["resumed_at"] == 19
    assert "damaged" in caplog.text
    assert_same_results(tmp_path / "out", tmp_path / "whole")


def test_checkpoints_come_by_the_clock_unless_steps_are_given(make_case, tmp_path, monkeypatch):
    monkeypatch.setattr("subdiffx.running.recording._CHECKPOINT_SECONDS", 0.0)
    subdiffx.run(make_case("clock"))
    subdiffx.run(make_case("steps", {"output.checkpoint_steps": 100}))
    assert len(list(tmp_path.glob("clock/checkpoints/*.json"))) == 2
    assert len(list(tmp_path.glob("steps/checkpoints/*.json"))) == 1


def test_a_changed_case_is_refused_by_name_and_nothing_is_touched(make_case, tmp_path):
    run_until(21, make_case("out"))
    before = contents(tmp_path / "out")
    for changes, words in [
        ({"equation.alpha": 0.7}, "equation.alpha was 0.6 and is now 0.7"),
        ({"equation.reaction": "u"}, "equation.reaction was not set and is now 'u'"),
        ({"equation.source": 0}, "equation.source was '(1 + t) * y' and is now 0"),
        ({"boundary.ymin.inflow": 0}, "boundary.ymin.inflow was not set"),
        ({"parameters.k": 1}, "parameters.k was not set"),
        ({"domain.cells": 7}, "domain.cells was [6, 6] and is now [7, 7]"),
        ({"time.scheme": "bdf2"}, "time.scheme was 'cn'"),
        ({"time.steps": 120}, "was 0.01 and is now 0.005"),
        ({"time.end": 0.6000006}, "was 0.01 and is now 0.01000001"),
        ({"time.steps": 30, "time.end": 0.3, "output.times": [0]}, "can only be extended"),
        (EXACT, "solver.history was 'fast'"),
        ({"output.probes": {}}, "output.probes.centre was [0.5, 0.5] and is now not set"),
    ]:
        with pytest.raises(InputError) as refusal:
            subdiffx.run(make_case("out", changes), resume=True, overwrite=True)
        assert words in str(refusal.value)
    assert contents(tmp_path / "out") == before


def test_a_mesh_file_may_move_but_not_change(make_case, tmp_path):
    def case_on(name, corner):
        nodes = f"4\n1 0 0 0\n2 1 0 0\n3 {corner} 1 0\n4 0 1 0"
        cells = "2\n1 2 2 1 1 1 2 3\n2 2 2 1 1 1 3 4"
        (tmp_path / name).write_text(
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
            f"$Nodes\n{nodes}\n$EndNodes\n$Elements\n{cells}\n$EndElements\n"
        )
        return make_case("out", {"domain": {"file": name}, "boundary": {"default": {"inflow": 1}}})

    run_until(5, case_on("a.msh", 1))
    with pytest.raises(InputError, match="the mesh has changed"):
        subdiffx.run(case_on("a.msh", 1.001), resume=True)
    assert subdiffx.run(case_on("b.msh", 1), resume=True).summary["resumed_at"] == 5
