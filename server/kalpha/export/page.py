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
Figure = dict[str, Any]
"""As plotly takes it: `data` and `layout`, of plain lists and numbers."""

# The dashboard's light theme, which also suits paper.
_THEME = (folder("frontend") / "css" / "tokens.css").read_text(encoding="utf-8").partition("\n}")[0]
_TOKENS = dict(re.findall(r"--([\w-]+): (.*);", _THEME))
BLUE, ORANGE, GREY, BLACK = (_TOKENS[name] for name in ("accent", "marker", "muted", "text"))
GREEN, RED = _TOKENS["good"], _TOKENS["bad"]

_STYLE = """
body { max-width: 62rem; margin: var(--s5) auto; padding: 0 var(--s3); color: var(--text);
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
  grid-template-columns: repeat(auto-fit, minmax(min(var(--least, 24rem), 100%), 1fr)) }
.small { --least: 16rem; --across: 3; grid-template-columns: repeat(auto-fill, minmax(16rem, 1fr)) }
.lead { font-size: var(--large); font-weight: 600 }
dl { margin: 0 } dl div { display: flex; justify-content: space-between; gap: var(--s4) }
dd { flex: none; max-width: 75%; margin: 0; text-align: right }
.contourlabels text { stroke: var(--card); stroke-width: 3px; stroke-linejoin: round;
  paint-order: stroke }
.wide { overflow-x: auto } table { width: 100%; margin: var(--s2) 0; border-collapse: collapse }
th, td, dl div { padding: var(--s1) 0; border-bottom: 1px solid var(--grid) }
th, td { padding-right: var(--s2); text-align: left; overflow-wrap: normal }
th { vertical-align: bottom } td { white-space: nowrap; font-size: var(--small) }
@media (max-width: 30rem) { dl { font-size: var(--small) } }
@page { margin: 14mm }
@media print {
  :root { font-size: 12px; print-color-adjust: exact }
  body { margin: 0 auto; padding: 0; background: none }
  section { padding: var(--s2) 0; border-width: 1px 0 0; border-radius: 0 }
  section.verdict { padding-left: var(--s3); border-top: 0 }
  section:has(table) { break-inside: auto } tr { break-inside: avoid }
  h2, h2 + .caption { break-after: avoid }
  .columns, dl { grid-template-columns: repeat(var(--across, 2), minmax(0, 1fr)) }
  .svg-container { width: 100% !important; height: auto !important; aspect-ratio: var(--shape) }
  .main-svg { width: 100%; height: 100% }
  .wide { overflow: visible } th, td { padding: 2px 6px 2px 0; font-size: 8px }
  a[download], section:has(#explorer) { display: none }
}
"""
# A plot cannot be drawn anew in time for the printer, so each is made to scale with the paper.
_DRAW = """
for (const data of document.querySelectorAll("script[type='application/json']")) {
  const config = { responsive: true, displayModeBar: false };
  Plotly.newPlot(data.previousElementSibling, ...JSON.parse(data.textContent), config);
}
addEventListener("beforeprint", () => {
  for (const svg of document.querySelectorAll(".main-svg")) {
    const [width, height] = ["width", "height"].map((side) => svg.getAttribute(side));
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    svg.parentElement.style.setProperty("--shape", width / height);
  }
});
addEventListener("afterprint", () => {
  for (const svg of document.querySelectorAll(".main-svg")) svg.removeAttribute("viewBox");
});
"""
_BEFORE_A_UNIT = re.compile(r"(?<=\d) (?=%|°[CF]|(?:K|Hz|rpm|kW|W/K|kJ/kg|g/s|bar[ag]?|s|min|h)\b)")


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


def side_by_side(*parts: str, small: bool = False) -> str:
    """Where there is room: two in a row, or three that are `small`."""
    cells = "".join(f"<div>{part}</div>" for part in parts)
    return f'<div class="columns{" small" if small else ""}">{cells}</div>\n'


def lead(text: str) -> str:
    return f'<p class="lead">{_prose(text)}</p>\n'


def caption(text: str) -> str:
    return f'<p class="caption">{_prose(text)}</p>\n'


def facts(rows: Sequence[tuple[str, str]]) -> str:
    items = (f"<div><dt>{escape(term)}</dt><dd>{escape(text)}</dd></div>" for term, text in rows)
    return f"<dl>{''.join(items)}</dl>\n"


def paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{_prose(line)}</p>\n" for line in lines)


def _prose(text: str) -> str:
    """A number stays on one line with its unit."""
    return escape(_BEFORE_A_UNIT.sub("\N{NO-BREAK SPACE}", text))


def verdict(verdict: Verdict, *more: str) -> str:
    said = f"<h2>{verdict.status.capitalize()}</h2>{paragraphs([*verdict.reasons, *more])}"
    return f'<section class="verdict {verdict.status}">{said}</section>\n'


def download(label: str, filename: str, csv: bytes) -> str:
    address = f"data:text/csv;base64,{b64encode(csv).decode()}"
    return f'<p><a download="{escape(filename)}" href="{address}">{escape(label)}</a></p>\n'


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row holds the headings."""
    head, body = _row("th", rows[0]), "".join(_row("td", row) for row in rows[1:])
    return f'<div class="wide" tabindex="0"><table><thead>{head}</thead>{body}</table></div>\n'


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
    return drawn(figure(traces, height, **layout))


def figure(traces: Sequence[Trace], height: int = 300, **layout: Any) -> Figure:
    shared = {
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "font": {"family": _TOKENS["font"], "color": GREY, "size": 13},
        "plot_bgcolor": _TOKENS["card"],
    }
    data = json.dumps(
        {"data": traces, "layout": shared | layout | {"height": height}},
        default=lambda array: with_nulls(array.round(6)),
    )
    return dict(json.loads(data))


def drawn(figure: Figure) -> str:
    safe = json.dumps([figure["data"], figure["layout"]]).replace("<", "\\u003c")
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
