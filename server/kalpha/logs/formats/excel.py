"""A sheet of an Excel or OpenDocument workbook."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from kalpha.errors import suggest
from kalpha.logs import layout as layouts
from kalpha.logs.cells import Row
from kalpha.logs.channels import Channel, NoTable, Request
from kalpha.logs.formats.table import NO_HEADINGS, channels_of, of_transposed
from kalpha.logs.transposition import is_transposed

_HEAD_ROWS = 300
_MAX_UNPACKED = 2 * 10**9
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def read(request: Request) -> list[Channel]:
    try:
        book = _open(request)
        names = book.sheet_names
        if request.sheet and request.sheet not in names:
            fix = suggest(request.sheet, names, f"It has {', '.join(map(repr, names))}.")
            raise request.error(f"has no sheet {request.sheet!r}. {fix}")
        found = {}
        for name in [request.sheet] if request.sheet else names:
            sheet = book.get_sheet_by_name(name)
            head = list(islice(_rows(sheet), _HEAD_ROWS)) if sheet.height else []
            if (layout := layouts.of_rows(request, head, is_sheet=True)) and layout.values:
                found[name] = sheet, layout
    except CalamineError as error:
        raise request.error(f"is not a workbook that can be read: {error}.") from None
    matches = {name: layout.merit(request)[:2] for name, (_, layout) in found.items()}
    fitting = [name for name, count in matches.items() if count == max(matches.values())]
    if not fitting:
        raise request.error("has no sheet with headings above rows of numbers.", NoTable)
    if len(fitting) > 1:
        raise request.error(
            f"has tables in {', '.join(map(repr, fitting))}. Choose one with --sheet, or "
            "take them all with --all-sheets."
        )
    sheet, layout = found[fitting[0]]
    if is_transposed(request, list(islice(_rows(sheet), _HEAD_ROWS))):
        return of_transposed(request, _rows(sheet))
    which = "the sheet" if request.all_sheets else f"the sheet {fitting[0]!r}"
    request.notes.append(
        f"The headings are in row {layout.heading_line} of {which}."
        if layout.heading_line
        else f"In {which} {NO_HEADINGS}."
    )
    return channels_of(request, layout, _rows(sheet))


def sheets(request: Request) -> list[str]:
    try:
        return _open(request).sheet_names
    except CalamineError as error:
        raise request.error(f"is not a workbook that can be read: {error}.") from None


def _open(request: Request) -> CalamineWorkbook:
    try:
        with request.path.open("rb") as file:
            return CalamineWorkbook.from_filelike(file)
    except CalamineError:
        if not zipfile.is_zipfile(request.path):
            raise
    return CalamineWorkbook.from_filelike(_repacked(request))


def _repacked(request: Request) -> io.BytesIO:
    """Calamine refuses an archive whose two lists of files differ, as in a time. Excel does not."""
    packed = io.BytesIO()
    try:
        with zipfile.ZipFile(request.path) as source, zipfile.ZipFile(packed, "w") as target:
            names = source.namelist()
            if "word/document.xml" in names:
                raise request.error("is a Word document. Save its table as CSV or a workbook.")
            if not _WORKBOOK_PARTS & set(names):
                raise request.error(
                    f"is a ZIP archive of {', '.join(map(repr, names[:5]))}, and no workbook. "
                    "Unpack it, and name the log inside."
                )
            if sum(part.file_size for part in source.infolist()) > _MAX_UNPACKED:
                raise request.error("is too large when unpacked. Save its sheet as CSV.")
            for name in dict.fromkeys(names):
                target.writestr(name, source.read(name))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise request.error(f"is not a workbook that can be read: {error}.") from None
    packed.seek(0)
    return packed


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    for number, cells in enumerate(sheet.iter_rows(), 1):
        yield number, [str(c.total_seconds() if isinstance(c, timedelta) else c) for c in cells]
