// Trends in lanes on one time axis.

import { axisLabel, localTime, words } from "../format.js";
import { leftOutShapes } from "../relearning.js";
import { axis, draw, niceStep, outline, plain, token } from "./plot.js";

/** @typedef {{time: number[], low: Columns, high: Columns, gaps: number[][]}} Thinned */
/** @typedef {Record<string, (number | null)[]>} Columns */
/** @typedef {{title: string, key: string, traces: object[], extent: (number | null)[], least: number}} Lane */

const MARKS = {
  snapshot: ["triangle-down", "Snapshot"],
  deploy: ["diamond", "Deployment"],
  rollback: ["diamond", "Deployment"],
  withdraw: ["diamond", "Deployment"],
  restore: ["square", "Restore or reset"],
  reset: ["square", "Restore or reset"],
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
 * @param {RigStatus} status
 * @param {number[]} span Its start and end, in seconds.
 * @param {{events: LogEvent[], onZoom: (span: number[] | null) => void}} [whole] Or else only Kα.
 */
export function drawTimeline(node, trend, status, span, whole) {
  const step = Math.max(
    trend.step,
    niceStep(((span[1] - span[0]) * 2) / (node.clientWidth || 600)),
  );
  const data = thin(trend, span, step, Math.max(2, 3 * status.cycle, 2.5 * trend.step));
  const lanes = lanesOf(data, status).slice(0, whole ? undefined : 1);
  const narrow = node.clientWidth < 600;
  const shares = lanes.map((_, index) => (index ? 1 : 1.7));
  const total = shares.reduce((sum, share) => sum + share, 0);
  /** @type {Record<string, object>} */
  const axes = {};
  let top = 1;
  const traces = lanes.flatMap((lane, index) => {
    const name = `y${index ? index + 1 : ""}`;
    const domain = [
      Math.max(top - shares[index] / total + (index < lanes.length - 1 ? 0.045 : 0), 0),
      top,
    ];
    top -= shares[index] / total;
    const range = steady(`${node.id} ${lane.title}`, lane);
    axes[name.replace("y", "yaxis")] = axis(lane.title, {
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
    yaxis: "y9",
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
            text: lane.key,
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
      yaxis9: { range: [0, 1], visible: false, fixedrange: true, domain: [0, 1] },
      xaxis: axis("", {
        type: "date",
        range: span.map(clock),
        anchor: `y${lanes.length > 1 ? lanes.length : ""}`,
        nticks: narrow ? 4 : 9,
        fixedrange: !whole,
        tickformat: span[1] - span[0] > 20 && span[1] - span[0] < 3000 ? "%H:%M:%S" : "",
        hoverformat: "%H:%M:%S.%L",
      }),
      annotations: labels,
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
 * The least and greatest of each step. Steps keep their place as time moves, so nothing shimmers.
 * @param {Trend} trend
 * @param {number[]} span
 * @param {number} step
 * @param {number} gap
 * @returns {Thinned}
 */
function thin(trend, [start, end], step, gap) {
  const names = Object.keys(trend.series);
  const columns = () => Object.fromEntries(names.map((name) => [name, []]));
  /** @type {Thinned} */
  const data = { time: [], low: columns(), high: columns(), gaps: [] };
  const open = (/** @type {number} */ time) => {
    data.time.push(time);
    for (const name of names) for (const side of [data.low, data.high]) side[name].push(null);
  };
  let before = Number.NaN;
  for (const [i, time] of trend.time.entries()) {
    if (time < start - gap || time > end + gap) continue;
    const broken = time - before > gap;
    if (broken) {
      data.gaps.push([before, time]);
      open(before);
    }
    if (broken || Math.floor(time / step) !== Math.floor(before / step)) open(time);
    const last = data.time.length - 1;
    for (const name of names) {
      const [low, high] = [trend.series[name].min[i], trend.series[name].max[i]];
      if (low === null || high === null) continue;
      data.low[name][last] = Math.min(low, data.low[name][last] ?? low);
      data.high[name][last] = Math.max(high, data.high[name][last] ?? high);
    }
    before = time;
  }
  if (end - before > gap) data.gaps.push([before, end]);
  return data;
}

/**
 * @param {Thinned} data
 * @param {RigStatus} status
 * @returns {Lane[]}
 */
function lanesOf({ time, low, high }, status) {
  const times = time.map(clock);
  // Through both extremes of each step, so that a spike shows.
  const line = (
    /** @type {string} */ series,
    /** @type {string} */ name,
    /** @type {string} */ color,
    width = 1,
  ) => ({
    name,
    x: times.flatMap((x) => [x, x]),
    y: low[series].flatMap((value, i) => [value, high[series][i]]),
    mode: "lines",
    line: { color: token(color), width, shape: "linear" },
    hovertemplate: `%{y:.4g}<extra>${plain(name)}</extra>`,
  });
  const band = (/** @type {string} */ series, /** @type {string | null} */ centre) => {
    const edge = (/** @type {Columns} */ side, /** @type {number} */ k) =>
      high[series].map((std, i) =>
        std === null ? null : (centre ? Number(side[centre][i]) : 0) + k * std,
      );
    return outline(times, edge(low, -2), edge(high, 2));
  };
  const extent = (/** @type {string} */ series) => [...low[series], ...high[series]];
  const key = (/** @type {string[][]} */ ...entries) =>
    entries
      .map(([color, text]) => `<span style="color:${token(color)}">━</span> ${plain(text)}`)
      .join("   ");
  const inputs = status.inputs.filter(({ signal }) => !signal.startsWith("superheat"));
  return [
    {
      title: "Kα",
      key: key(["accent", "Map ±2σ"], ["marker", "Short-memory Kα"]),
      traces: [
        band("kalpha_std", "kalpha"),
        line("recent_kalpha", "Short-memory", "marker"),
        line("kalpha", "Map", "accent", 2),
      ],
      extent: [
        ...extent("kalpha"),
        ...low.recent_kalpha.map((value, i) => (high.learned[i] === 0 ? value : null)),
      ],
      least: 0.2,
    },
    {
      title: "K",
      key: key(["text", "Superheat, measured"], ["accent", "estimated"]),
      traces: [
        line("superheat_estimate", "Estimated", "accent"),
        line("superheat", "Measured", "text"),
      ],
      extent: extent("superheat"),
      least: 2,
    },
    ...inputs.map((input) => ({
      title: input.unit,
      key: key(["second", words(input.signal)]),
      traces: [line(`input.${input.signal}`, axisLabel(input), "second", 1.5)],
      extent: [...extent(`input.${input.signal}`), ...input.range],
      least: 0,
    })),
    {
      title: "J/kg",
      key: key(["muted", "Innovation"], ["accent", "its expected ±2σ"]),
      traces: [
        line("innovation", "Innovation", "muted"),
        {
          ...band("innovation_std", null),
          mode: "lines",
          line: { color: token("accent"), width: 1 },
        },
      ],
      extent: extent("innovation").flatMap((value) => [value, -Number(value)]),
      least: 10,
    },
  ];
}

/**
 * @param {string} name
 * @param {Lane} lane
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
        yaxis: "y9",
        mode: "markers",
        marker: { symbol, size: 10, color: token("text") },
        hovertemplate: "%{text}<extra></extra>",
      };
    },
  );
}
