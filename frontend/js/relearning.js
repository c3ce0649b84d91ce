// Learn a snapshot anew from the recording: the card under the trends, and the offer of it.

import { call, rigPath } from "./api.js";
import { byId, element, fill, setText } from "./dom.js";
import { localTime, percent } from "./format.js";
import { attempt } from "./notices.js";
import { token } from "./plots/plot.js";

/** @type {number[][]} Each a start and an end, in seconds. */
const leftOut = [];
/** @type {number[] | null} Null for the whole recording. */
let chosen = null;
let shown = [0, 0];

/** @param {number} seconds */
const clock = (seconds) => localTime(new Date(seconds * 1000));
/** @param {number[]} range */
const rangeText = (range) => range.map((time) => clock(time).slice(0, 19)).join(" to ");

/**
 * The trends say what they show, which is what the buttons mark.
 * @param {number[]} span
 */
export function markFrom(span) {
  shown = span;
}

/** What is left out, for a plot over time. */
export const leftOutShapes = () =>
  leftOut.map(([start, end]) => ({
    type: "rect",
    yref: "paper",
    x0: clock(start),
    x1: clock(end),
    y0: 0,
    y1: 1,
    fillcolor: token("bad"),
    opacity: 0.18,
    line: { width: 0 },
    label: { text: "Left out", textposition: "top center", font: { color: token("text") } },
  }));

/**
 * @param {string} label
 * @param {() => void} action
 * @param {string} kind
 */
function button(label, action, kind = "") {
  const node = element("button", { type: "button", class: kind }, label);
  node.addEventListener("click", action);
  return node;
}

/**
 * @param {string} rig
 * @param {() => void} redraw
 * @returns {(live: Live) => void} Call it with each new state.
 */
export function connectRelearning(rig, redraw) {
  const path = `${rigPath(rig)}/relearn`;
  const ranges = element("div", { id: "relearn-ranges" });
  const outcome = element("div", { id: "relearn-outcome", role: "status" });
  const bar = element("progress", { max: "1", "aria-label": "Relearning" });
  const share = element("span");
  const changing = (/** @type {() => void} */ change) => () => {
    change();
    showRanges();
    redraw();
  };
  const showRanges = () =>
    fill(ranges, [chosen, leftOut], () => [
      element(
        "p",
        { class: "row" },
        `Learn from ${chosen ? rangeText(chosen) : "the whole recording"}.`,
        ...(chosen ? [button("Use all of it", changing(useAll), "small")] : []),
      ),
      ...leftOut.map((range, index) =>
        element(
          "p",
          { class: "row" },
          `Leave out ${rangeText(range)}.`,
          button(
            "Undo",
            changing(() => leftOut.splice(index, 1)),
            "small",
          ),
        ),
      ),
    ]);
  const start = button(
    "Relearn",
    () =>
      attempt("Relearning did not start.", async () => {
        const exclude = leftOut.map(([start, end]) => ({ start, end }));
        await call("POST", path, { start: chosen?.[0], end: chosen?.[1], exclude });
      }),
    "primary push",
  );
  const cancel = () =>
    attempt("Relearning was not cancelled.", async () => void (await call("DELETE", path)));
  const running = element("p", { class: "row" }, bar, share, button("Cancel", cancel, "small"));
  const card = element(
    "section",
    { class: "card", id: "relearn-card", "data-operator": "" },
    element(
      "header",
      {},
      element("h2", {}, "Relearn"),
      button("Learn from the range shown", changing(useShown)),
      button(
        "Leave out the range shown",
        changing(() => leftOut.push([...shown])),
      ),
      start,
    ),
    element(
      "p",
      { class: "caption" },
      "Learns a snapshot from the recording, under today's configuration. To leave out frost or " +
        "a faulty sensor, drag over it on the trend first. The live map stays until you restore " +
        "the snapshot.",
    ),
    ranges,
    running,
    outcome,
  );
  running.hidden = true;
  byId("view-trends").append(card);
  showRanges();

  const reason = element("p");
  const link = element("a", { class: "button small", href: "#/trends" }, "Relearn…");
  link.addEventListener("click", () => setTimeout(() => card.scrollIntoView(), 200));
  const attributes = { class: "notice", id: "relearn-offer", "data-tone": "warn" };
  const offer = element("div", { ...attributes, "data-operator": "" }, reason, link);

  return ({ status }) => {
    const job = status.relearning;
    const busy = job?.state === "running" || job?.state === "storing";
    running.hidden = !busy;
    start.disabled = busy;
    if (job?.progress) bar.value = job.progress;
    else bar.removeAttribute("value");
    setText(share, job?.progress ? percent(job.progress) : "Starting");
    fill(outcome, busy ? null : job, () => (job && !busy ? outcomeOf(job) : []));
    setText(reason, reasonToOffer(status));
    if (!reason.textContent) offer.remove();
    else if (!offer.isConnected) byId("notices").append(offer);
  };
}

function useShown() {
  chosen = [...shown];
}

function useAll() {
  chosen = null;
}

/** @param {RigStatus} status */
function reasonToOffer({ can_relearn, reset_because, verdict }) {
  if (!can_relearn) return "";
  if (reset_because)
    return `The map was reset, since ${reset_because}. It can be learned anew from the recording.`;
  return verdict.status === "contradicted"
    ? "The data contradict the map. If frost or a fault was the cause, relearn without that time."
    : "";
}

/** @param {Relearning} job */
function outcomeOf({ state, snapshot, summary }) {
  const lines = summary.map((line) => element("p", { class: "caption" }, line));
  if (state === "cancelled") return [element("p", {}, "Relearning was cancelled.")];
  if (!snapshot) return [element("p", { class: "problem" }, "Relearning failed."), ...lines];
  const link = element("a", { href: `#/models/${snapshot.id}` }, `Snapshot ${snapshot.id}`);
  const said = ` is ${snapshot.verdict.status}. Open it to compare and restore it.`;
  return [element("p", {}, link, said), ...lines];
}
