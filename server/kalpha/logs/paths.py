"""The files that a user means by a folder or a pattern. Windows' shell expands none."""

import re
from pathlib import Path

from kalpha.errors import KalphaError
from kalpha.logs.channels import Request

_ENDINGS = "csv tsv txt dat asc log lvm xlsx xlsm xls ods parquet mat tdms mf4 mdf"
# Hidden files, and the lock that Excel keeps beside an open workbook.
_HIDDEN = (".", "~$")


def is_log(path: Path) -> bool:
    return path.suffix[1:].lower() in _ENDINGS.split() and _is_shown(path)


def files_of(request: Request) -> list[Path]:
    """In the order given, each once. Those of a folder or a pattern go by name."""
    files = [file for path in (request.path, *request.more) for file in _expanded(path)]
    return list({file.absolute(): file for file in files}.values())


def passed_over(request: Request) -> list[str]:
    """The names of what else is in the request's folders."""
    folders = (path for path in (request.path, *request.more) if path.is_dir())
    found = (path for folder in folders for path in sorted(folder.iterdir()))
    return [path.name for path in found if not (is_log(path) or path.name.startswith(_HIDDEN))]


def _expanded(path: Path) -> list[Path]:
    try:
        if path.is_dir():
            found = list(filter(is_log, path.iterdir()))
            absence = (
                "holds no recording and no log. A rig's recording is in recordings/NAME of the "
                "data folder. For logs with an unusual ending, give a pattern like FOLDER/*.001"
            )
        elif re.search(r"[*?[]", str(path)) and not _exists(path):
            matches = Path(path.anchor).glob(str(path.relative_to(path.anchor)))
            found, absence = list(filter(_is_shown, matches)), "no file has such a name"
        else:
            return [path]
    except (OSError, ValueError) as error:
        raise KalphaError(f"{path}: cannot be listed: {error}.") from None
    if not found:
        raise KalphaError(f"{path}: {absence}.")
    return sorted(found, key=_by_name)


def _exists(path: Path) -> bool:
    """A file's own name may have brackets."""
    return not re.search(r"[*?]", str(path)) and path.exists()


def _is_shown(path: Path) -> bool:
    return not path.name.startswith(_HIDDEN) and path.is_file()


def _by_name(path: Path) -> list[str]:
    """So that run 10 comes after run 9."""
    pieces = re.split(r"(\d+)", str(path).casefold())
    return [piece.zfill(20) if piece.isdigit() else piece for piece in pieces]
