"""Where the dashboard's files and the migrations are."""

from pathlib import Path


def folder(name: str) -> Path:
    """A wheel has them inside the package; a checkout has them at its top."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parents[1] / name
