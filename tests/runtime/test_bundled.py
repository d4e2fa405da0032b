import launch
from subdiffx.runtime import bundled


def test_a_checkout_uses_the_examples_at_its_top():
    assert bundled.examples_folder() == launch.ROOT / "examples"


def test_an_installed_package_uses_the_examples_inside_it(tmp_path, monkeypatch):
    examples = tmp_path / "site-packages" / "subdiffx" / "examples"
    examples.mkdir(parents=True)
    for name in ("tablet.toml", "aquifer.toml", "aquifer.csv"):
        (examples / name).touch()
    monkeypatch.setattr(bundled, "__file__", str(examples.parent / "runtime" / "bundled.py"))
    assert bundled.examples_folder() == examples
    assert bundled.example_names() == ["aquifer", "tablet"]
