"""A sheet of an Excel or OpenDocument workbook."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import islice

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from kalpha.errors import suggest
from kalpha.logs import layout as layouts
from kalpha.logs.cells import Row
from kalpha.logs.channels import Channel, Request
from kalpha.logs.formats.table import channels_of

_HEAD_ROWS = 300


def read(request: Request) -> list[Channel]:
    try:
        with request.path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if request.sheet and request.sheet not in names:
            fix = suggest(request.sheet, names, f"It has {', '.join(map(repr, names))}.")
            raise request.error(f"has no sheet {request.sheet!r}. {fix}")
        found = {}
        for name in [request.sheet] if request.sheet else names:
            sheet = book.get_sheet_by_name(name)
            head = list(islice(_rows(sheet), _HEAD_ROWS)) if sheet.height else []
            if (layout := layouts.of_rows(request, head)) and layout.values:
                found[name] = sheet, layout
    except CalamineError as error:
        raise request.error(f"is not a workbook that can be read: {error}.") from None
    matches = {name: layouts.matches(request, found[name][1].headings) for name in found}
    fitting = [name for name, count in matches.items() if count == max(matches.values())]
    if not fitting:
        raise request.error("has no sheet with headings above rows of numbers.")
    if len(fitting) > 1:
        raise request.error(
            f"has tables in {', '.join(map(repr, fitting))}. Choose one with --sheet."
        )
    sheet, layout = found[fitting[0]]
    request.notes.append(
        f"The headings are in row {layout.heading_line} of the sheet {fitting[0]!r}."
    )
    return channels_of(request, layout, _rows(sheet))


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    for number, cells in enumerate(sheet.iter_rows(), 1):
        yield number, [str(c.total_seconds() if isinstance(c, timedelta) else c) for c in cells]
