// How well a map predicts what it has not learned from: a card for the live map, or for a snapshot.

import { call } from "../api.js";
import { element, fill, setText } from "../dom.js";
import { isDate, localTime, words } from "../format.js";
import { drawAgainstPredicted, drawMisses } from "../plots/misses.js";
import { shownLabel, shownValue } from "../quantities.js";
import { Query } from "../query.js";

/**
 * @param {HTMLElement} card
 * @param {() => void} redraw
 * @returns {(path: string, seconds: number) => void} Of a rig or a snapshot, fresh for so long.
 */
export function heldOutPanel(card, redraw) {
  /** @type {Query<HeldOut>} */
  const query = new Query(redraw);
  const [score, caption] = [element("p"), element("p", { class: "caption" })];
  const [predicted, overTime, overSignal] = [0, 1, 2].map(() => element("div", { class: "plot" }));
  const plots = element("div", { class: "misses" }, predicted, overTime, overSignal);
  const chooser = element("select");
  const choice = element("label", { class: "row push" }, "Misses over", chooser);
  chooser.addEventListener("change", redraw);
  const title = element("h2", {}, "Measured against predicted");
  card.append(element("header", {}, title, score, choice), plots, caption);

  return (path, seconds) => {
    const heldOut = query.get(path, () => call("GET", `${path}/held-out`), seconds);
    const [result = "Loading the points.", ...more] = heldOut?.summary ?? [];
    setText(score, query.failure || result);
    setText(caption, more.join(" "));
    plots.hidden = choice.hidden = !heldOut?.points.length;
    if (!heldOut?.points.length) return;

    const names = heldOut.series.map(({ signal }) => signal);
    const chosen = heldOut.series[Math.max(names.indexOf(chooser.value), 0)];
    fill(chooser, names, () => names.map((value) => element("option", { value }, words(value))));
    chooser.value = chosen.signal;
    overTime.hidden = !heldOut.has_times;

    drawAgainstPredicted(predicted, heldOut);
    const starts = heldOut.points.map(({ start }) => start);
    if (starts.every(isDate)) drawMisses(overTime, heldOut, "Time", starts.map(dateOf));
    else
      drawMisses(
        overTime,
        heldOut,
        "Time in the log (h)",
        starts.map((start) => start / 3600),
      );
    const values = chosen.values.map((value) =>
      value === null ? null : shownValue(chosen, value),
    );
    drawMisses(overSignal, heldOut, shownLabel(chosen), values);
  };
}

/** @param {number} seconds */
const dateOf = (seconds) => localTime(new Date(1000 * seconds));
