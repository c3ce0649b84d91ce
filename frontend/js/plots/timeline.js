// Trends in lanes on one time axis.

import { localTime } from "../format.js";
import { leftOutShapes } from "../relearning.js";
import { axis, draw, niceStep, plain, token } from "./plot.js";
import { thin } from "./thinning.js";

/** @import { Drawn, Lane } from "./lanes.js" */
/** @import { Thinned } from "./thinning.js" */

// The axis of what spans all lanes.
const ACROSS = 999;
const NOTE_LETTERS = 28;
const MARKS = {
  snapshot: ["triangle-down", "Snapshot"],
  deploy: ["diamond", "Deployment"],
  rollback: ["diamond", "Deployment"],
  withdraw: ["diamond", "Deployment"],
  restore: ["square", "Restore or reset"],
  reset: ["square", "Restore or reset"],
  settings: ["cross", "Settings"],
  note: ["circle", "Note"],
};
export const MARKED_KINDS = Object.keys(MARKS);

/** @type {Map<string, number[]>} */
const ranges = new Map();

/** Let the lanes find their ranges anew. Otherwise they only widen, and so hold still. */
export const forgetRanges = () => ranges.clear();

/** @param {number} seconds */
const clock = (seconds) => localTime(new Date(seconds * 1000));

/**
 * plotly.js leaves out the parts of a time that are zero.
 * @param {string} text
 */
function secondsOf(text) {
  const whole = text + "0000-01-01 00:00:00".slice(text.length);
  return new Date(whole.replace(" ", "T")).getTime() / 1000;
}

/**
 * @param {HTMLElement} node
 * @param {Trend} trend
 * @param {Lane[]} chosen
 * @param {number} cycle The rig's, in seconds.
 * @param {number[]} span Its start and end, in seconds.
 * @param {{events: LogEvent[], onZoom: (span: number[] | null) => void}} [whole] Or else a glance.
 */
export function drawTimeline(node, trend, chosen, cycle, span, whole) {
  const step = Math.max(
    trend.step,
    niceStep(((span[1] - span[0]) * 3) / (node.clientWidth || 600)),
  );
  const names = ["learned", ...chosen.flatMap(({ series }) => series)];
  const data = thin(trend, names, span, step, Math.max(2, 3 * cycle, 2.5 * trend.step));
  const times = data.time.map(clock);
  const lanes = chosen.map((lane) => ({ ...lane, ...lane.draw(data, times) }));
  const narrow = node.clientWidth < 600;
  const shares = lanes.map(({ id }) => (id === "kalpha" ? 1.7 : 1));
  const total = shares.reduce((sum, share) => sum + share, 0);
  /** @type {Record<string, object>} */
  const axes = {};
  let top = 1;
  const traces = lanes.flatMap((lane, index) => {
    const name = `y${index ? index + 1 : ""}`;
    const domain = [
      Math.max(
        top - shares[index] / total + (index < lanes.length - 1 ? 32 / node.clientHeight : 0),
        0,
      ),
      top,
    ];
    top -= shares[index] / total;
    const range = steady(`${node.id} ${lane.id}`, lane);
    axes[name.replace("y", "yaxis")] = axis(lane.unit, {
      domain,
      range,
      fixedrange: true,
      nticks: 6,
      automargin: false,
    });
    return lane.traces.map((trace) => ({ ...trace, yaxis: name, showlegend: false }));
  });
  const shade = (
    /** @type {number[][]} */ periods,
    /** @type {string} */ name,
    /** @type {object} */ style,
  ) => ({
    name,
    x: periods.flatMap(([from, to]) => [...[from, from, to, to, from].map(clock), null]),
    y: periods.flatMap(() => [0, 1, 1, 0, 0, null]),
    yaxis: `y${ACROSS}`,
    mode: "none",
    fill: "toself",
    fillcolor: token("shade"),
    hoverinfo: "skip",
    ...style,
  });
  const hatch = {
    fillpattern: {
      shape: "/",
      size: 7,
      solidity: 0.15,
      fgcolor: token("muted"),
      bgcolor: "rgba(0,0,0,0)",
    },
  };
  const labels = lanes.flatMap((lane, index) =>
    whole
      ? [
          {
            text: lane.key
              .map(([color, text]) => `<span style="color:${token(color)}">━</span> ${plain(text)}`)
              .join("   "),
            xref: "paper",
            yref: `y${index ? index + 1 : ""} domain`,
            x: 0,
            y: 1,
            yanchor: "bottom",
            xanchor: "left",
            showarrow: false,
            borderpad: 0,
          },
        ]
      : [],
  );
  draw(
    node,
    [
      ...traces,
      shade(unlearned(data), "Not learning", {}),
      shade(data.gaps, "No data", hatch),
      ...marks(whole?.events ?? []),
    ],
    {
      ...axes,
      [`yaxis${ACROSS}`]: { range: [0, 1], visible: false, fixedrange: true, domain: [0, 1] },
      xaxis: axis("", {
        type: "date",
        gridcolor: `${token("muted")}14`, // what spans all lanes draws it again, over their lines
        range: span.map(clock),
        anchor: `y${lanes.length > 1 ? lanes.length : ""}`,
        nticks: narrow ? 4 : 9,
        fixedrange: !whole,
        tickformat: span[1] - span[0] > 20 && span[1] - span[0] < 3000 ? "%H:%M:%S" : "",
        hoverformat: "%H:%M:%S.%L",
      }),
      annotations: [...labels, ...notes(whole?.events ?? [], span)],
      shapes: whole ? leftOutShapes() : [],
      uirevision: `${span}`,
      hovermode: "x",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: Boolean(whole) && !narrow,
      legend: {
        orientation: "h",
        x: 1,
        xanchor: "right",
        y: 1,
        yanchor: "bottom",
        itemclick: false,
        itemdoubleclick: false,
      },
      margin: { l: 56, r: 16, t: whole ? 26 : 4, b: 8 },
    },
    {
      relayout(event) {
        const zoomed = [event["xaxis.range[0]"], event["xaxis.range[1]"]];
        if (zoomed[0]) whole?.onZoom(zoomed.map((text) => secondsOf(text ?? "")));
      },
      doubleclick: () => whole?.onZoom(null),
    },
  );
}

/**
 * @param {string} name
 * @param {Drawn} lane
 */
function steady(name, { extent, least }) {
  const known = /** @type {number[]} */ (extent.filter((value) => value !== null));
  const before = ranges.get(name);
  if (!known.length) return before ?? [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  if (before && before[0] <= low && high <= before[1]) return [...before];
  const step = niceStep(Math.max(high - low, least) / 10);
  const range = [(Math.floor(low / step) - 1) * step, (Math.ceil(high / step) + 1) * step];
  ranges.set(name, range);
  return [...range];
}

/** @param {Thinned} data */
function unlearned({ time, high }) {
  /** @type {number[][]} */
  const periods = [];
  for (const [i, learned] of high.learned.entries()) {
    if (learned !== 0) continue;
    if (high.learned[i - 1] !== 0) periods.push([time[i], time[i]]);
    periods[periods.length - 1][1] = high.learned[i + 1] === 1 ? time[i + 1] : time[i];
  }
  return periods;
}

/** @param {LogEvent[]} events */
function marks(events) {
  const styleOf = (/** @type {LogEvent} */ { kind }) =>
    MARKS[/** @type {keyof typeof MARKS} */ (kind)];
  return [...new Map(Object.values(MARKS).map(([symbol, name]) => [symbol, name]))].map(
    ([symbol, name], row) => {
      const shown = events.filter((event) => styleOf(event)[0] === symbol);
      return {
        name,
        x: shown.map(({ time }) => localTime(new Date(time))),
        y: shown.map(() => 0.985 - 0.025 * row),
        text: shown.map(({ detail }) => plain(detail)),
        error_y: {
          type: "constant",
          symmetric: false,
          value: 0,
          valueminus: 1,
          width: 0,
          thickness: 1,
          color: token("line"),
        },
        yaxis: `y${ACROSS}`,
        mode: "markers",
        marker: { symbol, size: 10, color: token("text") },
        hovertemplate: "%{text}<extra></extra>",
      };
    },
  );
}

/**
 * The start of each note, written along its line so that neighbours do not cover each other.
 * @param {LogEvent[]} events
 * @param {number[]} span
 */
function notes(events, [start, end]) {
  return events
    .filter(
      ({ kind, time }) =>
        kind === "note" && start <= Date.parse(time) / 1000 && Date.parse(time) / 1000 <= end,
    )
    .map(({ time, detail }) => ({
      x: localTime(new Date(time)),
      yref: "paper",
      y: 0.89,
      xanchor: "right",
      yanchor: "top",
      textangle: -90,
      showarrow: false,
      bgcolor: `${token("card")}cc`,
      font: { color: token("text") },
      text: plain(detail.length > NOTE_LETTERS ? `${detail.slice(0, NOTE_LETTERS - 1)}…` : detail),
    }));
}
