"""For a report on three or four inputs: the map over any two, with a slider for each other."""

import json
from html import escape

import numpy as np

from kalpha.arrays import Array
from kalpha.export import page
from kalpha.maps.modelfile import ModelFile

# Mesh points along each input, by the number of inputs.
_RESOLUTION = {3: 21, 4: 11}
_SCRIPT = """
addEventListener("load", () => {
  const holder = document.getElementById("explorer");
  const { labels, values, mean, std, verified, start } = JSON.parse(holder.dataset.map);
  const [across, upwards] = holder.querySelectorAll("select");
  const sliders = [...holder.querySelectorAll("input")];
  const range = [Math.min(...mean.flat(4)), Math.max(...mean.flat(4))];
  sliders.forEach((slider, i) => { slider.value = start[i]; });
  const draw = ({ target }) => {
    if (across.value === upwards.value) {
      const other = target === across ? upwards : across;
      other.value = (Number(other.value) + 1) % labels.length;
    }
    const [x, y] = [Number(across.value), Number(upwards.value)];
    sliders.forEach((slider, i) => {
      slider.parentElement.hidden = i === x || i === y;
      slider.nextElementSibling.textContent = Number(values[i][slider.value].toPrecision(3));
    });
    const at = (mesh, row, column) => sliders.reduce(
      (part, slider, i) => part[i === x ? column : i === y ? row : slider.value], mesh);
    const sheet = (cell) => values[y].map((_, row) => values[x].map((_, col) => cell(row, col)));
    const mesh = { x: values[x], y: values[y] };
    const text = sheet((r, c) => `${at(mean, r, c).toFixed(3)} ± ${(2 * at(std, r, c)).toFixed(3)}`
      + (at(verified, r, c) ? ", verified" : ", not verified"));
    const title = (i) => ({ title: { text: labels[i], standoff: 6 }, automargin: true });
    Plotly.react(holder.lastElementChild, [
      { ...mesh, type: "heatmap", zsmooth: "best", colorscale: "Viridis", text, hoverinfo: "text",
        z: sheet((r, c) => at(mean, r, c)), zmin: range[0], zmax: range[1],
        colorbar: { title: { text: "Kα" }, thickness: 10, outlinewidth: 0 } },
      { ...mesh, type: "heatmap", zsmooth: "best", showscale: false, hoverinfo: "skip",
        z: sheet((r, c) => at(verified, r, c)), zmin: 0, zmax: 1,
        colorscale: [[0, "rgba(255,255,255,0.55)"], [1, "rgba(255,255,255,0)"]] },
    ], { height: 400, margin: { l: 10, r: 10, t: 10, b: 10 }, xaxis: title(x), yaxis: title(y) },
    { responsive: true, displayModeBar: false });
  };
  holder.addEventListener("input", draw);
  draw({});
});
"""


def card(model: ModelFile, labels: list[str], start: Array) -> str:
    """The sliders `start` at this point."""
    count = _RESOLUTION[len(labels)]
    values = [np.linspace(*axis.range, count) for axis in model.gp.inputs]
    mean, std = model.map.evaluate_mesh(values)
    mesh = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(labels))
    data = {
        "labels": [escape(label, quote=False) for label in labels],  # plotly.js reads some HTML
        "values": [along.tolist() for along in values],
        "mean": mean.round(4).tolist(),
        "std": std.round(4).tolist(),
        "verified": (1 * model.verdict.covers(mesh, std.ravel())).reshape(std.shape).tolist(),
        "start": [
            int(np.abs(along - at).argmin()) for along, at in zip(values, start, strict=True)
        ],
    }

    def choice(name: str, chosen: int) -> str:
        options = (
            f'<option value="{k}"{" selected" if k == chosen else ""}>{escape(label)}</option>'
            for k, label in enumerate(labels)
        )
        return f"<label>{name} <select>{''.join(options)}</select></label> "

    sliders = "".join(
        f'<label>{escape(label)} <input type="range" min="0" max="{count - 1}"> <span></span> '
        "</label>"
        for label in labels
    )
    return page.card(
        "The map over any two inputs",
        f'<div id="explorer" data-map="{escape(json.dumps(data))}">'
        f"<p>{choice('Across', 0)}{choice('Upwards', 1)}</p><p>{sliders}</p><div></div></div>\n",
        page.caption("The sliders start where the rig mostly ran. It is pale where not verified."),
        f"<script>{_SCRIPT}</script>\n",
    )
