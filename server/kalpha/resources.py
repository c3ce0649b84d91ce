"""Where the files are that come with kalpha."""

from pathlib import Path

# What `kalpha init` writes, and what the demo runs on.
TEMPLATE = Path(__file__).parent / "config" / "template.toml"


def folder(name: str) -> Path:
    """A wheel has them inside the package; a checkout has them at its top."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parents[1] / name
