// The map along each input, through one point.

import { element } from "../dom.js";
import { words } from "../format.js";
import { ends, flat, interpolate, measuredNear } from "../mesh.js";
import { inputAxis } from "./axes.js";
import { axis, dot, draw, lineWithBand, steadyDots, token } from "./plot.js";
import { kalphaRange } from "./scales.js";

/** @param {Surface} surface */
export const slicesCaption = ({ verified, steady_points }) =>
  [
    ...(flat(verified).includes(1) ? ["Bold is verified."] : []),
    ...(steady_points.length
      ? ["Dots are points measured nearby, moved onto the slice by the map."]
      : []),
  ].join(" ");

/**
 * Each has a slider, which moves the point along its input.
 * @param {HTMLElement} holder
 * @param {Surface} surface
 * @param {number[]} through
 * @param {Marks} marks
 * @param {(index: number, value: number) => void} onSlide
 */
export function drawSlices(holder, surface, through, marks, onSlide) {
  holder.classList.toggle("many", surface.axes.length > 2);
  while (holder.childElementCount < surface.axes.length) {
    const index = holder.childElementCount;
    const slider = element("input", { type: "range" });
    slider.addEventListener("input", () => onSlide(index, slider.valueAsNumber));
    holder.append(element("div", { class: "slice" }, element("div", { class: "plot" }), slider));
  }
  for (const [index, slice] of [
    .../** @type {HTMLCollectionOf<HTMLElement>} */ (holder.children),
  ].entries()) {
    const [plot, slider] = /** @type {[HTMLElement, HTMLInputElement]} */ ([...slice.children]);
    const along = surface.axes[index];
    slice.hidden = !along;
    if (!along) continue;
    const [min, max] = ends(along);
    Object.assign(slider, {
      min,
      max,
      step: (max - min) / 80,
      ariaLabel: `${words(along.signal)} of the slices`,
    });
    if (!slider.matches(":active")) slider.value = `${through[index]}`;
    drawSlice(plot, surface, index, through, marks);
  }
}

/**
 * @param {HTMLElement} node
 * @param {Surface} surface
 * @param {number} index
 * @param {number[]} through
 * @param {Marks} marks
 */
export function drawSlice(node, surface, index, through, marks) {
  const input = surface.axes[index];
  const along = (/** @type {Nested} */ values, /** @type {Mesh} */ mesh = surface) =>
    input.values.map((value) => interpolate(mesh, values, through.with(index, value)));
  const thin = (
    /** @type {number[]} */ y,
    /** @type {string} */ color,
    /** @type {string} */ name,
  ) => ({
    name,
    x: input.values,
    y,
    mode: "lines",
    line: { color, width: 1.5, dash: "dot" },
    hovertemplate: `%{y:.3f}<extra>${name}</extra>`,
  });
  const marker = {
    x: marks.picked || marks.now ? [through[index]] : [],
    y: [interpolate(surface, surface.mean, through)],
    mode: "markers",
    marker: marks.picked ? { ...dot(11), color: token("text"), symbol: "cross" } : dot(9),
    cliponaxis: false,
    hoverinfo: "skip",
  };
  const measured = measuredNear(surface, through, [index]);
  const verified = along(surface.verified);
  const traces = [
    ...lineWithBand(input.values, along(surface.mean), along(surface.std)),
    {
      name: "Verified",
      x: input.values,
      y: along(surface.mean).map((mean, i) => (verified[i] > 0.5 ? mean : null)),
      mode: "lines",
      line: { color: token("accent"), width: 5 },
      hovertemplate: "verified<extra></extra>",
    },
    ...(marks.truth ? [thin(along(marks.truth), token("text"), "Truth")] : []),
    ...(marks.other
      ? [thin(along(marks.other.mean, marks.other), token("marker"), "The other")]
      : []),
    {
      ...steadyDots(measured, 7),
      x: measured.map(({ point }) => point[index]),
      y: measured.map(({ moved }) => moved),
    },
    marker,
  ];
  draw(node, traces, {
    hovermode: "x",
    xaxis: inputAxis(input, { range: ends(input), fixedrange: true }),
    yaxis: axis("Kα", { range: kalphaRange(surface, marks), fixedrange: true }),
  });
}
