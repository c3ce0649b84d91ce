"""A report as one HTML file that needs no network. All text is escaped here."""

import json
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from kalpha.maps.learned import Array
from kalpha.maps.verdict import Verdict
from kalpha.recording.trends import with_nulls
from kalpha.resources import plotly_script

Trace = dict[str, Any]

BLUE, ORANGE, GREY = "#17629b", "#d9480f", "#59616d"

_STYLE = """
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #191d23; background: #fff;
  font: 15px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums;
  overflow-wrap: break-word }
h1 { font-size: 1.6rem } h2 { margin-top: 2rem; font-size: 1.1rem } p { margin: 0.3rem 0 }
table { border-collapse: collapse; margin: 1rem 0 }
.verdict { margin: 1rem 0; padding: 0.6rem 1rem; border-left: 6px solid #59616d;
  background: #f4f5f7 }
.verdict h2 { margin: 0.2rem 0 }
.verified { border-color: #1a7f37 } .contradicted { border-color: #c4281c }
th, td { padding: 0.3rem 1rem 0.3rem 0; border-bottom: 1px solid #dcdfe4; text-align: left }
"""
_DRAW = """
for (const data of document.querySelectorAll("script[type='application/json']")) {
  const [traces, layout] = JSON.parse(data.textContent);
  const config = { responsive: true, displaylogo: false };
  Plotly.newPlot(data.previousElementSibling, traces, layout, config);
}
"""


def page(title: str, *parts: str) -> bytes:
    script = plotly_script().read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{''.join(parts)}</main>\n"
        f"<script>{script}</script><script>{_DRAW}</script></body></html>\n"
    ).encode(errors="replace")


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>\n"


def paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>\n" for line in lines)


def verdict(verdict: Verdict) -> str:
    said = heading(verdict.status.capitalize()) + paragraphs(verdict.reasons)
    return f'<section class="verdict {verdict.status}">{said}</section>\n'


def download(label: str, filename: str, csv: bytes) -> str:
    address = f"data:text/csv;base64,{b64encode(csv).decode()}"
    return f'<p><a download="{escape(filename)}" href="{address}">{escape(label)}</a></p>\n'


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row holds the headings."""
    lines = [_row("th" if index == 0 else "td", row) for index, row in enumerate(rows)]
    return f"<table>{''.join(lines)}</table>\n"


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def axis(title: str) -> dict[str, Any]:
    # plotly.js reads a few HTML tags in any text.
    return {"title": {"text": escape(title, quote=False)}, "zeroline": False, "automargin": True}


def plot(traces: Sequence[Trace], height: int = 300, **layout: Any) -> str:
    shared = {
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "legend": {"orientation": "h", "y": 1.15},
    }
    data = json.dumps(
        [traces, shared | layout | {"height": height}],
        default=lambda array: with_nulls(array.round(6)),
    )
    safe = data.replace("<", "\\u003c")
    return f'<div class="plot"></div><script type="application/json">{safe}</script>\n'


def line(name: str, x: Array, y: Array, colour: str) -> Trace:
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": {"color": colour, "width": 1.5}}


def band(x: Array, mean: Array, std: Array) -> list[Trace]:
    outline = {"x": np.append(x, x[::-1]), "y": np.append(mean + 2 * std, (mean - 2 * std)[::-1])}
    fill = {"name": "±2σ", "mode": "none", "fill": "toself", "fillcolor": "rgba(23,98,155,0.16)"}
    return [outline | fill, line("Kα", x, mean, BLUE)]
