"""Where the data folder is when no setting names it."""

import os
from pathlib import Path

NAME = "kalpha-data"
# With PostgreSQL there is no database file, and a mere `kalpha check` leaves only certificates.
_CONTENTS = ("kalpha.db", "recordings", "certificates")


def is_in_use(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in _CONTENTS)  # noqa: PTH110 (never raises)


def beside(config: Path) -> Path:
    return config.absolute().parent / NAME


def default_for(config: Path) -> Path:
    """Beside the file, like a path that is written in it, so that any shell finds the same one.

    One in the working directory goes first, since installations have their data there. That is
    also the place for a file in a folder that cannot be written, such as /etc.
    """
    here, there = Path(NAME).absolute(), beside(config)
    if is_in_use(here) or not (is_in_use(there) or os.access(there.parent, os.W_OK)):
        return here
    return there
