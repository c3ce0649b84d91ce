// Measured against predicted, and the misses over time or a signal, between the lines of what counts as right.

import { moment } from "../format.js";
import { axis, draw, token } from "./plot.js";

const between = () => ({
  fillcolor: `${token("good")}1a`,
  line: { color: token("good"), width: 1 },
});

/**
 * @param {HTMLElement} node
 * @param {HeldOut} heldOut
 */
export function drawAgainstPredicted(node, heldOut) {
  const { points, tolerance } = heldOut;
  const [x, y] = [points.map((each) => each.predicted), points.map((each) => each.measured)];
  const [least, most] = [Math.min(...x, ...y), Math.max(...x, ...y)];
  const room = Math.max(0.05 * (most - least), 2 * tolerance * most);
  const [low, high] = [least - room, most + room];
  const lines = {
    ...between(),
    name: `±${Math.round(100 * tolerance)} %`,
    x: [low, high, high, low],
    y: [
      low / (1 + tolerance),
      high / (1 + tolerance),
      high / (1 - tolerance),
      low / (1 - tolerance),
    ],
    mode: "lines",
    fill: "toself",
    hoverinfo: "skip",
  };
  draw(node, [lines, ...dots(heldOut, x, y)], {
    xaxis: axis("Kα predicted", { range: [low, high], fixedrange: true }),
    yaxis: axis("Kα measured", { range: [low, high], fixedrange: true }),
    showlegend: true,
    legend: { x: 0.02, y: 0.98, bgcolor: "rgba(0, 0, 0, 0)" },
  });
}

/**
 * @param {HTMLElement} node
 * @param {HeldOut} heldOut
 * @param {string} title
 * @param {(number | string | null)[]} x One for each point.
 */
export function drawMisses(node, heldOut, title, x) {
  const [misses, limit] = [heldOut.points.map(({ miss }) => 100 * miss), 100 * heldOut.tolerance];
  const reach = 1.15 * Math.max(1.3 * limit, ...misses.map(Math.abs));
  const lines = {
    type: "rect",
    layer: "below",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: -limit,
    y1: limit,
  };
  draw(node, dots(heldOut, x, misses), {
    xaxis: axis(title, { fixedrange: true }),
    yaxis: axis("Miss (%)", {
      range: [-reach, reach],
      fixedrange: true,
      zeroline: true,
      zerolinecolor: token("muted"),
    }),
    shapes: [{ ...lines, ...between() }],
  });
}

/**
 * @param {HeldOut} heldOut
 * @param {(number | string | null)[]} x
 * @param {number[]} y
 */
function dots({ points, tolerance }, x, y) {
  const kinds = points.map(({ miss, steady }) => {
    if (Math.abs(miss) > tolerance) return "Beyond the lines";
    return steady ? "Steady points" : "Shorter visits";
  });
  const texts = points.map(
    ({ start, measured, predicted }) =>
      `${moment(start)}: measured ${measured.toFixed(3)}, predicted ${predicted.toFixed(3)}`,
  );
  return Object.entries({
    "Shorter visits": { color: token("accent"), symbol: "circle-open" },
    "Steady points": { color: token("accent") },
    "Beyond the lines": { color: token("bad"), symbol: "x", size: 8 },
  }).map(([name, marker]) => {
    const own = (/** @type {unknown[]} */ values) => values.filter((_, i) => kinds[i] === name);
    return {
      name,
      marker,
      x: own(x),
      y: own(y),
      text: own(texts),
      mode: "markers",
      hoverinfo: "text",
    };
  });
}
