"""The example cases and geometry that travel with the package."""

from pathlib import Path


def examples_folder() -> Path:
    """The folder of example cases. Its sibling `geometry` holds the domains that they use."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "examples"
    # A checkout keeps them at its top, above app/; building a wheel copies them in.
    return installed if installed.is_dir() else package.parents[1] / "examples"


def example_names() -> list[str]:
    """Each NAME for which `examples_folder()` holds NAME.toml, in alphabetical order."""
    return sorted(path.stem for path in examples_folder().glob("*.toml"))
