"""Where the files are that come with kalpha."""

from importlib.util import find_spec
from pathlib import Path

# What `kalpha init` writes, and what the demo runs on.
TEMPLATE = Path(__file__).parent / "config" / "template.toml"


def folder(name: str) -> Path:
    """A wheel has them inside the package; a checkout has them at its top."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parents[1] / name


def installed(package: str) -> Path:
    """Another package's folder, without importing it."""
    spec = find_spec(package)
    assert spec and spec.origin, f"{package} is a dependency"
    return Path(spec.origin).parent


def plotly_script() -> Path:
    return installed("plotly") / "package_data" / "plotly.min.js"
