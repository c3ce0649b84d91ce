"""What a user may say of a log whose layout is ambiguous. This module is quick to import."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict

if TYPE_CHECKING:
    from kalpha.logs.channels import Request

SEPARATORS = {"tab": "\t", "space": " "}


class Layout(TypedDict, total=False):
    """What is left out, or None, is found out from the log."""

    encoding: str | None
    separator: Literal[",", ";", "|", "tab", "space"] | None
    decimal: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    sheet: str | None
    all_sheets: bool
    heading_row: int | None


def request_for(logs: Sequence[Path], layout: Layout) -> "Request":
    from kalpha.logs.channels import Request

    request = Request(logs[0], more=logs[1:], **layout)
    if request.separator in SEPARATORS:
        request.separator = SEPARATORS[request.separator]
    return request
