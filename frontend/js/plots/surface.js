// The map in three dimensions: height and colour are Kα, and the colour fades where it is unknown.

import { pointText } from "../format.js";
import { ends, interpolate, measuredNear, section } from "../mesh.js";
import { inputAxis } from "./axes.js";
import { axis, colorbar, draw, niceStep, steadyDots, token } from "./plot.js";
import { colorRange, KALPHA_COLORS, kalphaRange, painter } from "./scales.js";

export const hasWebGl = document.createElement("canvas").getContext("webgl") !== null;

/**
 * @param {HTMLElement} node
 * @param {Surface} surface
 * @param {Cut} cut
 * @param {Marks} marks
 */
export function drawSurface(node, surface, cut, marks) {
  const [first, second] = cut.plane.map((index) => surface.axes[index]);
  const [mean, std] = [surface.mean, surface.std].map((values) => section(surface, values, cut));
  const mesh = { type: "surface", x: first.values, y: second.values };
  const quiet = { highlight: false };
  const sheet = (/** @type {number} */ sigmas) => ({
    ...mesh,
    name: `${sigmas > 0 ? "+" : "−"}2σ`,
    z: mean.map((row, i) => row.map((value, j) => value + sigmas * std[i][j])),
    colorscale: [0, 1].map((at) => [at, token("muted")]),
    opacity: 0.12,
    showscale: false,
    hoverinfo: "skip",
    contours: { x: quiet, y: quiet, z: quiet },
  });
  const narrow = node.clientWidth < 500;
  // A "surface" has one value for its colour, and this needs two.
  const paint = painter(surface);
  const map = {
    type: "mesh3d",
    name: "Kα",
    x: second.values.flatMap(() => first.values),
    y: second.values.flatMap((value) => first.values.map(() => value)),
    z: mean.flat(),
    ...triangles(first.values.length, second.values.length),
    vertexcolor: mean.flatMap((row, i) => row.map((value, j) => paint(value, std[i][j]))),
    lighting: {
      ambient: 0.95,
      diffuse: 0.15,
      specular: 0,
      facenormalsepsilon: 0,
      vertexnormalsepsilon: 0,
    },
    text: second.values.flatMap((y) => first.values.map((x) => pointText([x, y], [first, second]))),
    customdata: std.flat().map((value) => 2 * value),
    hovertemplate: "Kα %{z:.3f} ± %{customdata:.3f}<br>%{text}<extra></extra>",
  };
  const [cmin, cmax] = colorRange(surface);
  const legend = {
    type: "scatter3d",
    x: [null],
    y: [null],
    z: [null],
    mode: "markers",
    marker: {
      color: [cmin],
      cmin,
      cmax,
      colorscale: KALPHA_COLORS,
      showscale: !narrow,
      colorbar: colorbar("Kα", ".2f"),
    },
  };

  const range = kalphaRange(surface, marks);
  // Lifted a little, so that the surface does not hide them.
  const along = (/** @type {number[][]} */ points, values = surface.mean) => {
    const [xs, ys] = cut.plane.map((index) => points.map((point) => point[index]));
    const height = (/** @type {number} */ x, /** @type {number} */ i) =>
      interpolate(surface, values, cut.through.with(cut.plane[0], x).with(cut.plane[1], ys[i]));
    const z = xs.map((x, i) =>
      Number.isNaN(x) ? null : height(x, i) + (range[1] - range[0]) / 150,
    );
    return { type: "scatter3d", x: xs, y: ys, z, hoverinfo: "skip" };
  };
  const color = token("marker");
  const wires = [
    ...first.grid.flatMap((x) => [...second.values.map((y) => [x, y]), [NaN, NaN]]),
    ...second.grid.flatMap((y) => [...first.values.map((x) => [x, y]), [NaN, NaN]]),
  ].map(([x, y]) => cut.through.with(cut.plane[0], x).with(cut.plane[1], y));
  const measured = measuredNear(surface, cut.through, cut.plane);
  const [x, y] = cut.plane.map((index) => measured.map(({ point }) => point[index]));
  const z = measured.map(({ moved }) => moved);
  const traces = [
    map,
    legend,
    { ...along(wires), name: "Grid", mode: "lines", line: { color: token("card"), width: 1 } },
    sheet(2),
    sheet(-2),
    { ...along(marks.trail ?? []), name: "Trail", mode: "lines", line: { color, width: 4 } },
    {
      ...along(marks.now ? [marks.now] : []),
      name: "Operating point",
      mode: "markers",
      marker: { color, size: 6 },
    },
    {
      ...along(marks.next ? [marks.next] : []),
      name: "Next",
      mode: "markers",
      marker: { color: token("second"), size: 5, symbol: "diamond" },
    },
    {
      ...along(marks.truth ? wires : [], marks.truth),
      name: "Truth",
      mode: "lines",
      line: { color: token("text"), width: 2 },
    },
    { ...steadyDots(measured, 4), type: "scatter3d", x, y, z },
  ];
  // The view's height is fixed by the camera, so the box is as wide as the panel's shape allows.
  const shape = (node.clientWidth - (narrow ? 60 : 130)) / node.clientHeight;
  const side = Math.min(1.85 * shape, 2.7);
  const small = narrow ? { tickfont: { size: 10 }, nticks: 4 } : {};
  const wall = {
    showspikes: false,
    showbackground: false,
    gridcolor: token("line"),
    nticks: 6,
    ...small,
  };
  const [xaxis, yaxis] = [first, second].map((along) => {
    const made = inputAxis(along, { ...wall, range: ends(along) });
    return { ...made, title: { text: made.title.text, font: narrow ? { size: 10 } : {} } };
  });
  draw(node, traces, {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    scene: {
      xaxis,
      yaxis,
      zaxis: axis("Kα", { ...wall, range, tickvals: ticksAbove(range, wall.nticks) }),
      aspectmode: "manual",
      aspectratio: { x: side, y: side, z: 2.6 - 0.42 * side },
      camera: {
        eye: { x: -2.55, y: 2.8, z: 0.7 },
        center: { x: 0, y: 0, z: -0.55 },
      },
    },
  });
}

/**
 * None at the very foot, where it would be written over the last of the input's.
 * @param {number[]} range
 * @param {number} most
 */
function ticksAbove([low, high], most) {
  const step = niceStep((high - low) / (most + 1));
  const first = Math.ceil((low + (high - low) / 15) / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

/**
 * Two for each cell of a mesh whose points are listed row by row.
 * @param {number} columns
 * @param {number} rows
 */
function triangles(columns, rows) {
  const corners = [...Array(columns * (rows - 1)).keys()].filter((at) => (at + 1) % columns);
  return {
    i: corners.flatMap((at) => [at, at]),
    j: corners.flatMap((at) => [at + 1, at + columns + 1]),
    k: corners.flatMap((at) => [at + columns + 1, at + columns]),
  };
}
