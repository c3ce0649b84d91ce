// What can be shown in a lane of the trends: the estimates, the map's inputs, and any signal.

import { unitText, words } from "../format.js";
import { signalInViewUnits } from "../units.js";
import { outline, plain, token } from "./plot.js";

/** @import { Thinned } from "./thinning.js" */
/** @typedef {{y: (number | null)[]} & Record<string, unknown>} Trace */
/** @typedef {{traces: Trace[], extent: (number | null)[], least: number}} Drawn */
/**
 * @typedef {object} Lane
 * @property {string} id As it stands in the URL.
 * @property {string} label
 * @property {string} unit
 * @property {string[][]} key Pairs of a colour and its meaning.
 * @property {string[]} series
 * @property {boolean} usual Whether it is shown until the user chooses.
 * @property {(data: Thinned, times: string[]) => Drawn} draw
 */

/**
 * @param {RigStatus} status
 * @returns {Lane[]}
 */
export function lanesOf({ inputs, signals }) {
  const derived = inputs.filter(
    ({ signal }) => signal !== "superheat" && !signals.some(({ name }) => name === signal),
  );
  return [
    KALPHA,
    ...(derived.some(({ signal }) => signal === "run_time") ? [ICING] : []),
    inViewUnits(SUPERHEAT, "superheat"),
    ...derived.map(({ signal, unit, range }) => ({
      ...plainLane(`input.${signal}`, signal, unit, range),
      usual: !signal.startsWith("superheat"),
    })),
    ...signals.map(({ name, unit }) => {
      const input = inputs.find(({ signal }) => signal === name);
      const range = input?.unit === unit ? input.range : [];
      const lane = { ...plainLane(`signal.${name}`, name, unit, range), usual: Boolean(input) };
      return inViewUnits(lane, name);
    }),
    ERROR,
  ];
}

/**
 * The same lane, in the viewer's units.
 * @param {Lane} lane
 * @param {string} signal
 * @returns {Lane}
 */
function inViewUnits(lane, signal) {
  const { unit } = signalInViewUnits(signal, 0, lane.unit);
  if (unit === lane.unit) return lane;
  const convert = (/** @type {number | null} */ value) =>
    value === null ? null : signalInViewUnits(signal, value, lane.unit).value;
  return {
    ...lane,
    unit,
    draw: (data, times) => {
      const { traces, extent, least } = lane.draw(data, times);
      return {
        traces: traces.map((trace) => ({ ...trace, y: trace.y.map(convert) })),
        extent: extent.map(convert),
        least: Number(convert(least)) - Number(convert(0)),
      };
    },
  };
}

/** @type {Lane} */
export const KALPHA = {
  id: "kalpha",
  label: "Kα",
  unit: "Kα",
  key: [
    ["accent", "Map ±2σ"],
    ["marker", "Short-memory Kα"],
  ],
  series: ["kalpha", "kalpha_std", "recent_kalpha"],
  usual: true,
  draw: (data, times) => ({
    traces: [
      outline(times, ...edges(data, "kalpha_std", "kalpha")),
      ...enveloped(data, times, "recent_kalpha", "Short-memory", "marker"),
      line(data, times, "kalpha", "Map", "accent", 2),
    ],
    extent: [
      ...extent(data, "kalpha"),
      // The band too, unless it is so wide that the lines would lie flat.
      ...edges(data, "kalpha_std", "kalpha").flatMap((edge) =>
        edge.filter((value, i) => Math.abs(Number(value) / Number(data.mean.kalpha[i]) - 1) < 0.1),
      ),
      // A transient may throw it far off, and the axis never narrows again.
      ...data.mean.recent_kalpha.filter(
        (value, i) => Math.abs(Number(value) / Number(data.mean.kalpha[i]) - 1) < 0.2,
      ),
      ...data.low.recent_kalpha.map((value, i) => (data.high.learned[i] === 0 ? value : null)),
    ],
    least: 0.2,
  }),
};

/** @type {Lane} */
const ICING = {
  id: "icing",
  label: "Icing factor",
  unit: "of clean",
  key: [["accent", "Icing factor ±2σ"]],
  series: ["icing_factor", "icing_factor_std"],
  usual: true,
  draw: (data, times) => ({
    traces: [
      outline(times, ...edges(data, "icing_factor_std", "icing_factor")),
      line(data, times, "icing_factor", "Icing factor", "accent", 2),
    ],
    extent: [...data.mean.icing_factor, 1],
    least: 0.2,
  }),
};

/** @type {Lane} */
const SUPERHEAT = {
  id: "superheat",
  label: "Superheat",
  unit: "K",
  key: [
    ["text", "Superheat, measured"],
    ["accent", "estimated"],
  ],
  series: ["superheat", "superheat_estimate"],
  usual: true,
  draw: (data, times) => ({
    traces: [
      line(data, times, "superheat_estimate", "Estimated", "accent"),
      ...enveloped(data, times, "superheat", "Measured", "text"),
    ],
    extent: extent(data, "superheat"),
    least: 2,
  }),
};

/** @type {Lane} */
const ERROR = {
  id: "error",
  label: "Prediction error",
  unit: "J/kg",
  key: [
    ["muted", "Prediction error"],
    ["accent", "expected ±2σ"],
  ],
  series: ["innovation", "innovation_std"],
  usual: true,
  draw: (data, times) => ({
    traces: [
      ...enveloped(data, times, "innovation", "Prediction error", "muted"),
      ...edges(data, "innovation_std", null).map((y) => ({
        x: times,
        y,
        mode: "lines",
        line: { color: token("accent"), width: 1 },
        hoverinfo: "skip",
      })),
    ],
    extent: extent(data, "innovation").flatMap((value) => [value, -Number(value)]),
    least: 10,
  }),
};

/**
 * @param {string} id Its series.
 * @param {string} name
 * @param {string} unit
 * @param {number[]} range What its axis must span at least.
 * @returns {Omit<Lane, "usual">}
 */
const plainLane = (id, name, unit, range) => ({
  id,
  label: words(name),
  unit: unitText(unit),
  key: [["second", words(name)]],
  series: [id],
  draw: (data, times) => ({
    traces: enveloped(data, times, id, words(name), "second"),
    extent: [...extent(data, id), ...range],
    least: Math.abs(data.mean[id].findLast((value) => value !== null) || 1) / 50,
  }),
});

/** @type {(data: Thinned, series: string) => (number | null)[]} */
const extent = ({ low, high }, series) => [...low[series], ...high[series]];

/** @type {(data: Thinned, times: string[], series: string, name: string, color: string, width?: number) => Trace} */
const line = ({ mean }, times, series, name, color, width = 1.5) => ({
  name: plain(name),
  x: times,
  y: mean[series],
  mode: "lines",
  line: { color: token(color), width },
  hovertemplate: "%{y:.4g}<extra>%{fullData.name}</extra>",
});

/**
 * The mean inside its extremes, so that a spike shows.
 * @type {(data: Thinned, times: string[], series: string, name: string, color: string) => Trace[]}
 */
const enveloped = (data, times, series, name, color) => [
  {
    ...outline(times, data.low[series], data.high[series]),
    name: `${plain(name)}, extremes`,
    fillcolor: `${token(color)}38`,
  },
  line(data, times, series, name, color),
];

/**
 * Of ±2σ about a series, or about zero.
 * @type {(data: Thinned, std: string, centre: string | null) => [(number | null)[], (number | null)[]]}
 */
const edges = ({ mean }, std, centre) => {
  const edge = (/** @type {number} */ k) =>
    mean[std].map((value, i) =>
      value === null ? null : (centre ? Number(mean[centre][i]) : 0) + k * value,
    );
  return [edge(-2), edge(2)];
};
