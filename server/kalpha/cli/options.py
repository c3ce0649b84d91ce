"""Options that several commands share, and what follows from them."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from kalpha.errors import KalphaError
from kalpha.library.layout import SEPARATORS

if TYPE_CHECKING:
    from kalpha.logs.channels import Request
    from kalpha.store.database import Database

_CONFIG = Option("--config", envvar="KALPHA_CONFIG", help="The TOML file.")
ConfigFile = Annotated[Path, _CONFIG]
MaybeConfigFile = Annotated[Path | None, _CONFIG]
RigName = Annotated[str | None, Option("--rig", help="Which rig, where the file has several.")]
Port = Annotated[
    int | None, Option(min=0, max=65535, envvar="KALPHA_PORT", help="8000 by default; 0 picks one.")
]
DataDir = Annotated[
    Path | None,
    Option(envvar="KALPHA_DATA_DIR", help="For the database and recordings; kalpha-data."),
]
DatabaseUrl = Annotated[
    str | None,
    Option(envvar="KALPHA_DATABASE_URL", help="For PostgreSQL; SQLite in the data folder."),
]
Report = Annotated[Path | None, Option(help="Write an HTML report with plots to this file.")]
Plant = Annotated[
    Literal["lumped", "coil"],
    Option(help="The simulated evaporator: a quick one, or a coil whose wall stores heat."),
]

LogFiles = Annotated[
    list[Path],
    Argument(
        help="Log files, their folder or a pattern like 'logs/*.csv'; or a recording's folder."
    ),
]
# What a shell makes of `--log *.csv`.
MoreLogs = Annotated[
    list[Path] | None, Argument(metavar="[LOGS]...", help="Further ones for --log.")
]
AllSheets = Annotated[bool, Option("--all-sheets", help="Take every sheet of a workbook.")]

# For a log that is ambiguous.
Encoding = Annotated[str | None, Option(help="Of a text log, like cp1250.")]
Separator = Annotated[Literal[",", ";", "|", "tab", "space"] | None, Option(help="Between cells.")]
Decimal = Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")]
DateOrder = Annotated[Literal["dmy", "mdy", "ymd"] | None, Option(help="Of dates like 01/02/2026.")]
Sheet = Annotated[str | None, Option(help="Of a workbook.")]
HeadingRow = Annotated[
    int | None, Option(min=0, help="The line of the headings; with 0, columns go by position.")
]


_LAYOUT_OPTIONS = [
    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=option, default=default)
    for name, option, default in (
        ("encoding", Encoding, None),
        ("separator", Separator, None),
        ("decimal", Decimal, None),
        ("date_order", DateOrder, None),
        ("sheet", Sheet, None),
        ("all_sheets", AllSheets, False),
        ("heading_row", HeadingRow, None),
    )
]


def with_layout(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options above, in the place of its last parameter, `layout: Layout`.

    Typer reads a command's options from its signature, and has no groups of them.
    """

    @wraps(command)
    def run(**given: Any) -> None:
        layout = {option.name: given.pop(option.name) for option in _LAYOUT_OPTIONS}
        command(**given, layout=layout)

    *own, _ = inspect.signature(command).parameters.values()
    run.__signature__ = inspect.Signature([*own, *_LAYOUT_OPTIONS])  # type: ignore[attr-defined]
    return run


def logs_of(given: list[Path] | None, more: list[Path] | None) -> list[Path]:
    """Of a command that takes them with --log."""
    if more and not given:
        raise KalphaError(f"{more[0]}: is no option. If it is a log, write --log before it.")
    return [*(given or ()), *(more or ())]


def log_files(request: "Request") -> list[Path]:
    """Those that the request would read, but for a recording's."""
    from kalpha.logs.paths import files_of

    with suppress(KalphaError):  # it is said when they are read
        return files_of(request)
    return []


def log_flags(request: "Request") -> list[str]:
    """The options that give this request."""
    named = {separator: name for name, separator in SEPARATORS.items()}
    given = {
        "encoding": request.encoding,
        "separator": named.get(request.separator or "", request.separator),
        "decimal": request.decimal,
        "date-order": request.date_order,
        "sheet": request.sheet,
        "heading-row": request.heading_row,
    }
    flags = [f"--{flag}={value}" for flag, value in given.items() if value is not None]
    return [*flags, "--all-sheets"] if request.all_sheets else flags


@contextmanager
def database(
    config: Path | None, data_dir: Path | None, url: str | None, *, create: bool = False
) -> Iterator["Database"]:
    """The one that `kalpha serve` would use with the same options."""
    from kalpha.config.loading import load_server
    from kalpha.store.database import FILE, Database, default_url

    server = load_server(config).override(data_dir=data_dir, database_url=url)
    if not (create or server.database_url or (server.data_dir / FILE).exists()):
        raise KalphaError(
            f"{server.data_dir}: has no database. Give the service's --config, --data-dir or "
            "--database-url."
        )
    with closing(Database(server.database_url or default_url(server.data_dir))) as opened:
        if opened.is_new:
            print(f"The database {opened.name} is new.", file=sys.stderr)
        yield opened


def keep_inputs(outputs: list[Path | None], *inputs: Path | None) -> None:
    """Refuse at the start an output that cannot be written or would replace a file in use."""
    used = [path.resolve() for path in inputs if path]
    for out in filter(None, outputs):
        if out.resolve() in used:
            raise KalphaError(
                f"{out}: is in use by this command, and would be lost. Choose another name."
            )
        if out.is_dir() or not (out.exists() or os.access(out.resolve().parent, os.W_OK)):
            raise KalphaError(f"{out}: cannot be written. Name a file in a folder that exists.")
        used.append(out.resolve())


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, which is gone afterwards. It is told the share that is done."""
    with _bar(title) as update:
        yield lambda share: update(completed=share)


@contextmanager
def reading(request: "Request") -> Iterator[None]:
    """The same for reading logs. Of several, it names the one in hand."""
    with _bar("Reading") as update:
        request.progress = lambda share: update(completed=share)
        request.on_table = lambda title: update(description=f"Reading {_printable(title)}")
        yield


@contextmanager
def _bar(title: str) -> Iterator[Callable[..., None]]:
    if not sys.stderr.isatty():
        yield lambda **_: None
        return
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    columns = TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:]
    with Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        yield partial(bars.update, bars.add_task(title, total=1))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Unwrapped, so that ids can be pasted. Control characters are not passed on."""
    cells = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )
