// Each signal's state, and the link's.

import { byId, element, fill, showFacts } from "../dom.js";
import { count, duration, unitText, words } from "../format.js";

/** @param {number | null} seconds */
const milliseconds = (seconds) => (seconds === null ? "–" : `${Math.round(1000 * seconds)} ms`);

/** @type {View} */
export function signalsView({ status, stale }) {
  const { signals, connection: link, frames } = status;
  byId("no-signals").hidden = signals.length > 0;
  fill(byId("signals"), [signals, stale], () => signals.map((signal) => row(signal, stale)));
  const asked = link.mode === "tags";
  showFacts(byId("link-details"), [
    ["Endpoint", link.endpoint],
    ["Mode", { tags: "Tags", poll: "Polling", ring: "Ring buffer" }[link.mode]],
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
    ["Delay, typical", milliseconds(link.latency_p50)],
    ["Delay, 99 % within", milliseconds(link.latency_p99)],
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
 * @param {Signal} signal
 * @param {boolean} stale
 */
function row({ name, value, unit, age, quality }, stale) {
  const state = stale ? "stale" : quality;
  const tone = { good: "good", stale: "idle", bad: "bad" }[state] ?? "warn";
  return element(
    "tr",
    {},
    element("td", {}, words(name)),
    element(
      "td",
      { class: "number" },
      value === null ? "–" : Math.abs(value) < 1e4 ? value.toPrecision(4) : value.toFixed(0),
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
