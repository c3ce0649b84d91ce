// The map in three dimensions: height is Kα, and colour is how well it is known.

import { axisLabel } from "../format.js";
import { ends, interpolate, measuredNear, section } from "../mesh.js";
import {
  axis,
  certaintyScale,
  colorbar,
  draw,
  kalphaRange,
  plain,
  steadyDots,
  token,
} from "./plot.js";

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
  const gridLines = (/** @type {number[]} */ grid) => {
    const size = (grid[1] - grid[0]) / 2;
    return { ...quiet, show: true, start: grid[0], end: grid.at(-1), size, color: token("card") };
  };
  const narrow = node.clientWidth < 600;
  const map = {
    ...mesh,
    name: "Kα",
    z: mean,
    surfacecolor: std,
    cmin: 0,
    cmax: surface.prior_std / 2,
    colorscale: certaintyScale(),
    showscale: !narrow,
    colorbar: colorbar("σ", ".2f"),
    lighting: { ambient: 0.9, diffuse: 0.25, specular: 0 },
    contours: { x: gridLines(first.grid), y: gridLines(second.grid), z: quiet },
    hovertemplate: "Kα %{z:.3f} at %{x:.4g}, %{y:.4g}<extra></extra>",
  };

  const range = kalphaRange(surface);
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
  const wires = marks.truth
    ? [
        ...first.grid.flatMap((x) => [...second.values.map((y) => [x, y]), [NaN, NaN]]),
        ...second.grid.flatMap((y) => [...first.values.map((x) => [x, y]), [NaN, NaN]]),
      ]
    : [];
  const measured = measuredNear(surface, cut.through, cut.plane);
  // One that is a hair beyond an axis's end would be cut off.
  const [x, y] = cut.plane.map((index) => {
    const [lower, upper] = ends(surface.axes[index]);
    return measured.map(({ point }) => Math.min(Math.max(point[index], lower), upper));
  });
  const z = measured.map(({ kalpha }) => kalpha);
  const traces = [
    map,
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
      ...along(wires, marks.truth),
      name: "Truth",
      mode: "lines",
      line: { color: token("text"), width: 2 },
    },
    { ...steadyDots(measured, 4), type: "scatter3d", x, y, z },
  ];
  const distance = narrow ? 1.75 : 0.92;
  const small = narrow ? { tickfont: { size: 10 }, nticks: 4 } : {};
  const label = (/** @type {MeshAxis} */ along) => ({
    text: plain(axisLabel(along)),
    font: narrow ? { size: 10 } : {},
  });
  const wall = {
    showspikes: false,
    showbackground: false,
    gridcolor: token("line"),
    nticks: 6,
    ...small,
  };
  draw(node, traces, {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    scene: {
      xaxis: axis("", { ...wall, title: label(first), range: ends(first) }),
      yaxis: axis("", { ...wall, title: label(second), range: ends(second) }),
      zaxis: axis("Kα", { ...wall, range }),
      aspectmode: "manual",
      aspectratio: { x: 1.3, y: 1.3, z: narrow ? 1.3 : 0.75 },
      camera: {
        eye: { x: -1.4 * distance, y: 1.55 * distance, z: 0.42 * distance },
        center: { x: 0, y: 0, z: -0.27 },
      },
    },
  });
}
