// The map along each input, through the operating point.

import { byId, element, setText } from "./dom.js";
import { axisLabel } from "./format.js";
import { interpolate, lastPoint } from "./mesh.js";
import { axis, draw, kalphaRange, lineWithBand, token } from "./plot.js";

/** @param {Live} live */
export function drawSlices(live) {
  const { surface, status } = live;
  const holder = byId("slices");
  if (holder.childElementCount !== surface.axes.length) {
    holder.replaceChildren(...surface.axes.map(() => element("div", { class: "plot" })));
  }
  const through = lastPoint(live);
  const where = live.estimates.length ? "the operating point" : "the grid's middle";
  setText(byId("slices-caption"), `Through ${where}, ±2σ.`);
  for (const [index, input] of surface.axes.entries()) {
    const along = (/** @type {Nested} */ values) =>
      input.values.map((value) => interpolate(surface, values, through.with(index, value)));
    const marker = {
      x: status.estimate ? [through[index]] : [],
      y: [interpolate(surface, surface.mean, through)],
      mode: "markers",
      marker: { color: token("marker"), size: 9, line: { color: token("card"), width: 1.5 } },
      cliponaxis: false,
      hoverinfo: "skip",
    };
    const traces = [...lineWithBand(input.values, along(surface.mean), along(surface.std)), marker];
    draw(/** @type {HTMLElement} */ (holder.children[index]), traces, {
      hovermode: "x",
      xaxis: axis(axisLabel(input), { range: [...status.inputs[index].range], fixedrange: true }),
      yaxis: axis("Kα", { range: kalphaRange(surface), fixedrange: true }),
    });
  }
}
