// Each signal's state, each device's, and the link's.

import { byId, element, fill, showFacts } from "../dom.js";
import { count, duration, unitText, words } from "../format.js";
import { signalInViewUnits } from "../units.js";

/** @type {Record<string, string>} */
const NAMES = {
  tags: "Tags",
  poll: "Polling",
  ring: "Ring buffer",
  opcua: "OPC UA",
  file: "File",
  modbus: "Modbus",
  http: "HTTP",
};
/** @type {Record<string, string>} */
const TONES = { good: "good", connected: "good", connecting: "idle", bad: "bad" };

/** @param {number | null} seconds */
const milliseconds = (seconds) => (seconds === null ? "–" : `${Math.round(1000 * seconds)} ms`);

/** @type {View} */
export function signalsView({ status, stale }) {
  const { signals, connection: link, frames } = status;
  byId("no-signals").hidden = signals.length > 0;
  fill(byId("signals"), [signals, stale], () => signals.map((signal) => row(signal, stale)));
  showDevices(status.devices, stale);
  const asked = link.mode === "tags";
  const delays = [
    ["Delay, typical", milliseconds(link.latency_p50)],
    ["Delay, 99 % within", milliseconds(link.latency_p99)],
  ];
  showFacts(byId("link-details"), [
    ["Endpoint", link.endpoint],
    ["Mode", NAMES[link.mode] ?? words(link.mode)],
    ["Security", link.security],
    ["Cycle", milliseconds(status.cycle)],
    ["Real rate", `${link.rate.toFixed(1)} frames/s`],
    ...(asked
      ? [
          [
            "Granted sampling",
            link.granted_sampling === 0 ? "Every change" : milliseconds(link.granted_sampling),
          ],
          ["Granted publishing", milliseconds(link.granted_publishing)],
        ]
      : []),
    ...(["tags", "poll", "ring"].includes(link.mode) ? delays : []),
    ["Reconnects", count(link.reconnects)],
    ["Worker restarts", count(status.worker_restarts)],
  ]);
  const parts = (/** @type {string} */ title, /** @type {Record<string, number>} */ counts) =>
    Object.entries(counts).map(([cause, number]) => [
      `${title}: ${cause.replaceAll("_", " ")}`,
      count(number),
    ]);
  showFacts(byId("frames"), [
    ["Processed", count(frames.processed)],
    ["Lost", count(frames.lost)],
    ["Rejected", count(frames.rejected)],
    ["Mixed from two cycles", count(frames.mixed)],
    ...parts("Lost", frames.lost_by_cause),
    ...parts("Rejected", frames.rejected_by_cause),
    ...parts("Not learned", frames.paused_by_reason),
  ]);
}

/**
 * A rig with one device has it under Link alone.
 * @param {DeviceStatus[]} devices
 * @param {boolean} stale
 */
function showDevices(devices, stale) {
  byId("devices-card").hidden = devices.length < 2;
  fill(byId("devices"), [devices, stale], () => devices.map((each) => deviceRow(each, stale)));
}

/**
 * @param {DeviceStatus} device
 * @param {boolean} stale
 */
function deviceRow(
  { name, kind, state, signals, needed, sets_frames, max_age, connection },
  stale,
) {
  const held = `Held for up to ${max_age} s${needed ? "" : "; optional"}`;
  const shown = stale ? "stale" : state;
  const tone = stale ? "idle" : (TONES[state] ?? (needed ? "bad" : "warn"));
  const note = (/** @type {string} */ text) => element("p", { class: "caption" }, text);
  return element(
    "tr",
    {},
    element("td", {}, name, note(`${NAMES[kind] ?? kind}, ${connection.endpoint}`)),
    element("td", {}, sets_frames ? "Sets the frames" : held, note(signals.map(words).join(", "))),
    element("td", { class: "number" }, stale ? "–" : connection.rate.toFixed(1)),
    element(
      "td",
      {},
      element("span", { class: "state", "data-tone": tone }, words(shown)),
      note(stale ? "" : connection.detail),
    ),
  );
}

/**
 * @param {Signal} signal
 * @param {boolean} stale
 */
function row({ name, value: given, unit: givenUnit, age, quality }, stale) {
  const { value, unit } = signalInViewUnits(name, given ?? Number.NaN, givenUnit);
  const state = stale ? "stale" : quality;
  const tone = state === "stale" ? "idle" : (TONES[state] ?? "warn");
  return element(
    "tr",
    {},
    element("td", {}, words(name)),
    element(
      "td",
      { class: "number" },
      given === null ? "–" : Math.abs(value) < 1e4 ? value.toPrecision(4) : value.toFixed(0),
    ),
    element("td", {}, unitText(unit)),
    element(
      "td",
      { class: "number" },
      age === null || stale ? "–" : age < 10 ? `${age.toFixed(1)} s` : duration(age),
    ),
    element("td", { class: "state", "data-tone": tone }, words(state)),
  );
}
