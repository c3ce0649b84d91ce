// The cycle in its refrigerant's log p-h diagram.

import { inViewUnits } from "../units.js";
import { axis, draw, token } from "./plot.js";
import { heldRange } from "./scales.js";

/** @type {Corner[]} In the order of their numbers. */
export const CORNERS = ["suction", "discharge", "liquid", "inlet"];
const LABELS = ["bottom right", "top right", "top left", "bottom left"];
const TICKS = [0.1, 1, 10, 100, 1000].flatMap((power) =>
  [1, 2, 3, 5].map((k) => Number((k * power).toPrecision(1))),
);
// Each has the shown unit, and how many of it make one of the SI unit.
const ENTHALPY = inViewUnits(1e-3, "kJ/kg");
const PRESSURE = inViewUnits(1e-5, "bar");

/** @param {ChartLine} line */
const shown = ({ enthalpy, pressure }) => ({
  x: enthalpy.map((value) => value * ENTHALPY.value),
  y: pressure.map((value) => value * PRESSURE.value),
});

/** @param {CycleState[]} states */
const through = (states) =>
  shown({
    enthalpy: states.map(({ enthalpy }) => enthalpy),
    pressure: states.map(({ pressure }) => pressure),
  });

/**
 * @param {HTMLElement} node
 * @param {Diagram} diagram
 * @param {Cycle} cycle
 */
export function drawDiagram(node, diagram, { states, trail }) {
  const [xrange, yrange] = frame(diagram, Object.values(states));
  const quiet = { mode: "lines", hoverinfo: "skip" };
  const every = node.clientWidth < 600 ? 20 : 10;
  const isotherms = diagram.isotherms.filter(({ celsius }) => celsius % every === 0);
  const color = token("accent");
  const legs = CORNERS.flatMap((corner, i) => {
    const [from, to] = [states[corner], states[CORNERS[(i + 1) % 4]]];
    if (!from || !to) return [];
    // The valve's end says nothing of the evaporator that follows it.
    const assumed = to.assumed || (corner !== "inlet" && from.assumed);
    const line = { color, width: 2.5, dash: assumed ? "dot" : "solid" };
    return { ...through([from, to]), ...quiet, name: `From ${corner}`, line };
  });
  const points = CORNERS.flatMap((corner, i) => {
    const state = states[corner];
    if (!state) return [];
    return {
      ...through([state]),
      name: corner,
      mode: "markers+text",
      text: [`<b>${i + 1}</b>`],
      textposition: LABELS[i],
      textfont: { color: token("text"), size: 14 },
      marker: { size: 11, color: state.assumed ? token("card") : color, line: { color, width: 2 } },
      hovertemplate: `%{x:.1f} ${ENTHALPY.unit}, %{y:.2f} ${PRESSURE.unit}<extra></extra>`,
    };
  });
  const traces = [
    ...isotherms.map((line) => ({
      ...shown(line),
      ...quiet,
      name: `${line.celsius} °C`,
      line: { color: `${token("muted")}${line.celsius % 20 ? "38" : "70"}`, width: 1 },
    })),
    {
      ...shown(diagram.dome),
      ...quiet,
      name: "Dome",
      line: { color: token("text"), width: 1.5 },
      fill: "toself",
      fillcolor: `${token("muted")}14`,
    },
    ...legs,
    ...points,
    ...Object.values(trail).map((line) => ({
      ...shown(line),
      ...quiet,
      name: "Trail",
      line: { color: token("marker"), width: 2 },
    })),
  ];
  const labelled = isotherms.filter(({ celsius }) => celsius % 20 === 0);
  const levels = through(Object.values(states)).y.map(Math.log10);
  draw(node, traces, {
    xaxis: axis(`Specific enthalpy (${ENTHALPY.unit})`, {
      range: xrange,
      showgrid: false,
      showline: true,
    }),
    yaxis: axis(`Absolute pressure (${PRESSURE.unit})`, {
      type: "log",
      range: yrange,
      tickvals: TICKS,
      showgrid: false,
      showline: true,
      ticks: "outside",
      tickcolor: token("line"),
    }),
    annotations: labelled.flatMap((line) => labels(line, diagram, xrange, yrange, levels)),
  });
}

/**
 * The top of the dome and the whole cycle. The pressure's range is in logarithms.
 * @param {Diagram} diagram
 * @param {CycleState[]} states
 */
function frame(diagram, states) {
  const [dome, { x, y }] = [shown(diagram.dome), through(states)];
  const critical = diagram.critical_pressure * PRESSURE.value;
  const lowest = Math.max(y.length ? Math.min(...y) / 1.8 : critical / 30, dome.y[0]);
  const highest = Math.max(1.1 * critical, 1.2 * Math.max(0, ...y));
  const enthalpies = [...x, ...dome.x.filter((_, i) => dome.y[i] >= lowest)];
  const [least, most] = [Math.min(...enthalpies), Math.max(...enthalpies)];
  return [
    heldRange("enthalpy", least, most + (most - least) / 8, 0),
    heldRange("pressure", Math.log10(lowest), Math.log10(highest), 0),
  ];
}

/**
 * In the middle of the dome, and where it leaves the plot as vapour.
 * @param {ChartLine & {celsius: number}} line
 * @param {Diagram} diagram
 * @param {number[]} xrange
 * @param {number[]} yrange
 * @param {number[]} levels Of the cycle's own lines, which must not strike a label through.
 */
function labels(line, diagram, xrange, yrange, levels) {
  const { x, y: pressures } = shown(line);
  const y = pressures.map(Math.log10);
  const within = (/** @type {number} */ value, /** @type {number[]} */ [low, high]) =>
    Math.abs(value - (low + high) / 2) < 0.48 * (high - low);
  const widths = x.slice(1).map((value, i) => value - x[i]);
  const across = widths.indexOf(Math.max(...widths));
  const middle = (y[across] + y[across + 1]) / 2;
  const struck = levels.some((level) =>
    within(level, [middle, middle + 0.06 * (yrange[1] - yrange[0])]),
  );
  const places = [];
  if (
    line.pressure[across] < 0.9 * diagram.critical_pressure &&
    widths[across] > (xrange[1] - xrange[0]) / 6
  )
    places.push({
      x: x[across] + widths[across] / 2,
      y: middle,
      yanchor: struck ? "top" : "bottom",
    });
  const foot = yrange[0] + 0.06 * (yrange[1] - yrange[0]);
  const below = y.findIndex((value) => value < foot);
  if (below > across + 6) {
    const share = (foot - y[below - 1]) / (y[below] - y[below - 1]);
    places.push({
      x: x[below - 1] + share * widths[below - 1],
      y: foot,
      textangle: -90,
      bgcolor: token("card"),
    });
  }
  const { value, unit } = inViewUnits(line.celsius, "°C");
  const text = `${Math.round(value)} ${unit}`.replace("-", "−");
  return places
    .filter((place) => within(place.x, xrange) && within(place.y, yrange))
    .map((place) => ({ ...place, text, showarrow: false, borderpad: 0, font: { size: 11 } }));
}
