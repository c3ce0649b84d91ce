// The map in three dimensions: height is Kα, and colour is how well it is known.

import { byId, setText } from "./dom.js";
import { axisLabel, inputValue, words } from "./format.js";
import { interpolate, lastPoint } from "./mesh.js";
import { axis, draw, kalphaRange, token } from "./plot.js";

const TRAIL_SECONDS = 45;
const hasWebGl = document.createElement("canvas").getContext("webgl") !== null;

/** @param {Live} live */
export function drawSurface(live) {
  const { surface, status } = live;
  const node = byId("surface");
  if (node.parentElement) node.parentElement.hidden = surface.axes.length < 2 || !hasWebGl;
  if (!node.offsetParent) return;

  const [first, second] = surface.axes;
  const rest = lastPoint(live).slice(2);
  const plane = (/** @type {Nested} */ values) =>
    second.values.map((y) =>
      first.values.map((x) => interpolate(surface, values, [x, y, ...rest])),
    );
  const [mean, std] = [plane(surface.mean), plane(surface.std)];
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
  const map = {
    ...mesh,
    name: "Kα",
    z: mean,
    surfacecolor: std,
    cmin: 0,
    cmax: surface.prior_std / 2,
    colorscale: ["sure", "half-sure", "unknown"].map((name, i) => [i / 2, token(name)]),
    colorbar: {
      title: { text: "σ" },
      thickness: 10,
      len: 0.55,
      outlinewidth: 0,
      tickformat: ".2f",
    },
    lighting: { ambient: 0.9, diffuse: 0.25, specular: 0 },
    contours: { x: gridLines(first.grid), y: gridLines(second.grid), z: quiet },
    hovertemplate: "Kα %{z:.3f} at %{x:.4g}, %{y:.4g}<extra></extra>",
  };

  const range = kalphaRange(surface);
  const narrow = node.clientWidth < 600;
  const distance = narrow ? 1.6 : 1;
  const wall = { showspikes: false, showbackground: false, gridcolor: token("line"), nticks: 6 };
  draw(node, [map, sheet(2), sheet(-2), ...operatingPoint(live, range)], {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    scene: {
      xaxis: axis(axisLabel(first), { ...wall, range: [...status.inputs[0].range] }),
      yaxis: axis(axisLabel(second), { ...wall, range: [...status.inputs[1].range] }),
      zaxis: axis("Kα", { ...wall, range }),
      aspectmode: "manual",
      aspectratio: { x: 1.25, y: 1.25, z: 0.8 },
      camera: {
        eye: { x: -1.4 * distance, y: 1.55 * distance, z: 0.55 * distance },
        center: { x: 0, y: 0, z: -0.25 },
      },
    },
  });
  const held = status.inputs
    .slice(2)
    .map((input, i) => ` ${words(input.signal)} is held at ${inputValue(rest[i], input)}.`);
  const caption = "The sheets are ±2σ. Grey means unknown. Drag to turn.";
  setText(byId("map-caption"), caption + held.join(""));
}

/**
 * The rig's trail and its present point, lifted a little so that the surface does not hide them.
 * @param {Live} live
 * @param {number[]} range
 */
function operatingPoint(live, range) {
  const lift = (range[1] - range[0]) * 0.01;
  const along = (/** @type {Estimate[]} */ estimates) => ({
    type: "scatter3d",
    x: estimates.map(({ point }) => point[0]),
    y: estimates.map(({ point }) => point[1]),
    z: estimates.map(({ point }) => interpolate(live.surface, live.surface.mean, point) + lift),
    hoverinfo: "skip",
  });
  const trail = live.estimates.filter(({ time }) => time > live.time - TRAIL_SECONDS);
  const now = live.status.estimate ? [live.status.estimate] : [];
  const color = token("marker");
  return [
    { ...along(trail), name: "Trail", mode: "lines", line: { color, width: 4 } },
    { ...along(now), name: "Operating point", mode: "markers", marker: { color, size: 6 } },
  ];
}
