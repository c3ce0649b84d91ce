"""A report as one HTML file that needs no network. All text is escaped here."""

import json
import re
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from kalpha.arrays import with_nulls
from kalpha.maps.learned import Array
from kalpha.maps.verdict import Verdict
from kalpha.resources import folder, plotly_script

Trace = dict[str, Any]

# The dashboard's light theme, which also suits paper.
_THEME = (folder("frontend") / "css" / "tokens.css").read_text(encoding="utf-8").partition("\n}")[0]
_TOKENS = dict(re.findall(r"--([\w-]+): (.*);", _THEME))
BLUE, ORANGE, GREY, BLACK = (_TOKENS[name] for name in ("accent", "marker", "muted", "text"))

_STYLE = """
body { max-width: 68rem; margin: var(--s5) auto; padding: 0 var(--s3); color: var(--text);
  background: var(--page); font: var(--body)/1.45 var(--font); font-variant-numeric: tabular-nums;
  overflow-wrap: anywhere }
h1 { margin: 0; font-size: var(--huge); letter-spacing: -0.02em }
h2 { margin: 0 0 var(--s2); font-size: var(--large) }
p { margin: var(--s1) 0 } a { color: var(--accent) }
section { margin: var(--s3) 0; padding: var(--s3) var(--s4); border: 1px solid var(--line);
  border-radius: var(--radius); background: var(--card); break-inside: avoid }
.verdict { border-left: 6px solid var(--muted) } .verdict h2 { margin: 0 }
.verified { border-left-color: var(--good) } .contradicted { border-left-color: var(--bad) }
.warning { border-left-color: var(--warn) }
.caption, th, dt { color: var(--muted) } .caption, th { font-size: var(--small); font-weight: 500 }
.columns, dl { display: grid; gap: 0 var(--s5);
  grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)) }
dl { margin: 0 } dl div { display: flex; justify-content: space-between; gap: var(--s4) }
dd { flex: none; max-width: 60%; margin: 0; text-align: right }
.contourlabels text { stroke: var(--card); stroke-width: 3px; stroke-linejoin: round;
  paint-order: stroke }
.wide { overflow-x: auto } table { width: 100%; margin: var(--s2) 0; border-collapse: collapse }
th, td, dl div { padding: var(--s1) 0; border-bottom: 1px solid var(--grid) }
th, td { padding-right: var(--s3); text-align: left; overflow-wrap: normal }
td { white-space: nowrap }
@media (max-width: 30rem) { dl { font-size: var(--small) } }
@media print { body { margin: 0 auto; background: none } }
"""
_DRAW = """
for (const data of document.querySelectorAll("script[type='application/json']")) {
  const [traces, layout] = JSON.parse(data.textContent);
  const config = { responsive: true, displayModeBar: false };
  const node = data.previousElementSibling;
  if (layout.scene && node.clientWidth < 480) {
    // A 3-D scene fills its height, so a narrow one must be lower, and its text smaller.
    const { xaxis, yaxis, camera } = layout.scene;
    layout.height = 0.85 * node.clientWidth;
    layout.font.size = 10;
    xaxis.title.font = yaxis.title.font = { size: 9 };
    for (const along in camera.eye) camera.eye[along] *= 1.1;
  }
  Plotly.newPlot(node, traces, layout, config);
}
"""


def page(title: str, *parts: str) -> bytes:
    script = plotly_script().read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_THEME}}}{_STYLE}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{''.join(parts)}</main>\n"
        f"<script>{script}</script><script>{_DRAW}</script></body></html>\n"
    ).encode(errors="replace")


def card(title: str, *parts: str) -> str:
    return f"<section><h2>{escape(title)}</h2>\n{''.join(parts)}</section>\n"


def warning(lines: Sequence[str]) -> str:
    return f'<section class="verdict warning">{paragraphs(lines)}</section>\n' if lines else ""


def side_by_side(*parts: str) -> str:
    """Where there is room."""
    return f'<div class="columns">{"".join(f"<div>{part}</div>" for part in parts)}</div>\n'


def caption(text: str) -> str:
    return f'<p class="caption">{escape(text)}</p>\n'


def facts(rows: Sequence[tuple[str, str]]) -> str:
    items = (f"<div><dt>{escape(term)}</dt><dd>{escape(text)}</dd></div>" for term, text in rows)
    return f"<dl>{''.join(items)}</dl>\n"


def paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>\n" for line in lines)


def verdict(verdict: Verdict, *more: str) -> str:
    said = f"<h2>{verdict.status.capitalize()}</h2>{paragraphs([*verdict.reasons, *more])}"
    return f'<section class="verdict {verdict.status}">{said}</section>\n'


def download(label: str, filename: str, csv: bytes) -> str:
    address = f"data:text/csv;base64,{b64encode(csv).decode()}"
    return f'<p><a download="{escape(filename)}" href="{address}">{escape(label)}</a></p>\n'


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row holds the headings."""
    lines = [_row("th" if index == 0 else "td", row) for index, row in enumerate(rows)]
    return f'<div class="wide" tabindex="0"><table>{"".join(lines)}</table></div>\n'


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def axis(title: str) -> dict[str, Any]:
    # plotly.js reads a few HTML tags in any text.
    return {
        "title": {"text": escape(title, quote=False), "standoff": 6},
        "zeroline": False,
        "automargin": True,
        "gridcolor": _TOKENS["grid"],
    }


def plot(traces: Sequence[Trace], height: int = 300, **layout: Any) -> str:
    shared = {
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "font": {"family": _TOKENS["font"], "color": GREY},
    }
    data = json.dumps(
        [traces, shared | layout | {"height": height}],
        default=lambda array: with_nulls(array.round(6)),
    )
    safe = data.replace("<", "\\u003c")
    return f'<div class="plot"></div><script type="application/json">{safe}</script>\n'


def line(name: str, x: Array, y: Array, colour: str) -> Trace:
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": {"color": colour, "width": 1.5}}


def envelope(x: Array, lower: Array, upper: Array, colour: str) -> Trace:
    outline = {"x": np.append(x, x[::-1]), "y": np.append(upper, lower[::-1])}
    fill = {"mode": "none", "fill": "toself", "fillcolor": colour, "opacity": 0.18}
    return outline | fill | {"showlegend": False, "hoverinfo": "skip"}


def certainty_scale() -> list[tuple[float, str]]:
    return [(k / 2, _TOKENS[name]) for k, name in enumerate(("sure", "half-sure", "unknown"))]


def band(x: Array, mean: Array, std: Array) -> list[Trace]:
    outline = {"x": np.append(x, x[::-1]), "y": np.append(mean + 2 * std, (mean - 2 * std)[::-1])}
    fill = {"name": "±2σ", "mode": "none", "fill": "toself", "fillcolor": _TOKENS["band"]}
    return [outline | fill, line("Kα", x, mean, BLUE)]
