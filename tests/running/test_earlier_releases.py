import shutil

import launch
import runs
import subdiffx
from subdiffx.running.resume import _changed_keys


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    folder = shutil.copytree(launch.ROOT / "tests/fixtures/format-1", tmp_path / "copy")
    for name in ("stopped", "whole"):
        case = subdiffx.load_case(folder / "case.toml", {"output.directory": name})
        subdiffx.run(case, resume=True)
    assert runs.summary(folder / "stopped")["resumed_at"] == 21
    runs.assert_same_results(folder / "stopped", folder / "whole")


def test_a_key_that_an_earlier_release_lacked_counts_as_its_default(make_case):
    case = make_case("out")
    saved = case.to_dict()
    del saved["equation"]["projection"], saved["solver"]
    assert not list(_changed_keys(saved, case))
    changed = case.updated({"equation.projection": "ritz"})
    assert list(_changed_keys(saved, changed)) == [
        "equation.projection was not set and is now 'ritz'"
    ]
