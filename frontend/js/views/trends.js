// Trends: the last minutes from the live feed, and anything older or finer from the recording.

import { apiUrl, call, download, rigPath } from "../api.js";
import { byId, element, field, fill, setText, showFacts } from "../dom.js";
import { percent, signed } from "../format.js";
import { attempt } from "../notices.js";
import { lanesOf } from "../plots/lanes.js";
import { drawTimeline, forgetRanges, MARKED_KINDS } from "../plots/timeline.js";
import { Query } from "../query.js";
import { markFrom } from "../relearning.js";
import { addNote } from "./notes.js";

/** @import { Lane } from "../plots/lanes.js" */

const USUAL_WINDOW = "300";

/**
 * @param {string} rig
 * @param {() => void} redraw
 * @returns {View}
 */
export function trendsView(rig, redraw) {
  /** @type {number[] | null} Null while it follows the present. */
  let held = null;
  let span = [0, 0];
  let now = 0;
  /** @type {Trend | undefined} What was shown when it paused. */
  let frozen;
  /** @type {Query<Trend>} */
  const history = new Query(redraw);
  /** @type {Query<Page<LogEvent>>} */
  const events = new Query(redraw);
  const range = () => ({
    start: Math.floor(span[0] * 1000) / 1000,
    end: Math.ceil(span[1] * 1000) / 1000,
  });

  const hold = (/** @type {number[] | null} */ wanted) => {
    held = wanted && [Math.min(wanted[0], wanted[1] - 0.1), wanted[1]];
    frozen = undefined;
    forgetRanges();
    redraw();
  };
  const shift = (/** @type {number} */ share) => {
    const moved = span.map((time) => time + share * (span[1] - span[0]));
    hold(moved[1] < now ? moved : null);
  };
  byId("window").addEventListener("change", () => {
    remember("window", [field("window").value]);
    hold(held && [held[1] - Number(field("window").value), held[1]]);
  });
  byId("lanes").addEventListener("change", () => {
    const ticked = [...byId("lanes").querySelectorAll("input")].filter((box) => box.checked);
    remember(
      "show",
      ticked.map((box) => box.value),
    );
  });
  addEventListener(
    "pointerdown",
    ({ target }) => {
      if (target instanceof Node && !byId("lanes-menu").contains(target))
        byId("lanes-menu").removeAttribute("open");
    },
    true,
  );
  byId("add-note").addEventListener("click", async () => {
    await addNote(rig, held ? Math.min((held[0] + held[1]) / 2, now) : now);
    events.expire();
  });
  byId("pause").addEventListener("click", () => hold(held ? null : span));
  byId("earlier").addEventListener("click", () => shift(-0.5));
  byId("later").addEventListener("click", () => shift(0.5));
  for (const format of ["csv", "parquet"]) {
    byId(`range-${format}`).addEventListener("click", () =>
      attempt("The range was not downloaded.", () =>
        download(apiUrl(`${rigPath(rig)}/history/export`, { ...range(), format })),
      ),
    );
  }

  return (live, part) => {
    now = live.time;
    const choices = new URLSearchParams(part);
    byId("trends-link").setAttribute("href", location.hash);
    field("window").value = choices.get("window") ?? USUAL_WINDOW;
    field("window").value ||= USUAL_WINDOW; // it was none of the options
    const lanes = chooseLanes(lanesOf(live.status), choices.getAll("show"));
    const signal = lanes.flatMap(({ id }) => id.match(/^signal\.(.*)/s)?.[1] ?? []);
    const seconds = Number(field("window").value);
    span = held ?? [now - seconds, now];
    markFrom(span);
    const key = `${held ?? seconds}`;
    const oldest = live.trend.time[0] ?? now;
    if (held) frozen ??= structuredClone(live.trend);
    // The recording is up to a second behind, so a range near the present is read again.
    const every =
      live.stale || span[1] < now - 10 ? Infinity : Math.max(3, (span[1] - span[0]) / 500);
    const needed = held || span[0] < oldest - 2;
    const recorded = needed
      ? history.get(
          `${key} ${signal}`,
          () => call("GET", apiUrl(`${rigPath(rig)}/history`, { ...range(), signal })),
          every,
        )
      : undefined;
    const query = () => ({ rig, kind: MARKED_KINDS, ...range(), limit: 200 });
    const marked = events.get(
      key,
      () => call("GET", apiUrl("events", query())),
      live.stale ? Infinity : Math.min(every, 3),
    );
    const trend = join(recorded, frozen ?? live.trend, Boolean(held));
    drawTimeline(byId("trends"), trend, lanes, live.status.cycle, span, {
      events: marked?.items ?? [],
      onZoom: hold,
    });

    const empty = !trend.time.some((time) => time >= span[0] && time <= span[1]);
    const advice = held
      ? "Paused. Drag to zoom, and resume to follow the rig."
      : "Lines are means, with a shade out to their extremes. Grey periods were not learned from. Drag to zoom.";
    const none =
      needed && !recorded
        ? "Reading the recording."
        : "No frames in this range. Go back with ←, or choose a longer window.";
    setText(byId("trends-caption"), (needed && history.failure) || (empty ? none : advice));
    setText(byId("pause"), held ? "Resume" : "Pause");
    field("later").disabled = !held;
    showHealth(live.status);
  };
}

/**
 * Keep a choice in the URL, from which the view reads it back.
 * @param {string} name
 * @param {string[]} values
 */
function remember(name, values) {
  const choices = new URLSearchParams(location.hash.split("/")[2]);
  choices.delete(name);
  for (const value of values) choices.append(name, value);
  location.replace(`#/trends/${choices}`);
}

/**
 * Those that the URL names, or else the usual ones. The menu shows which.
 * @param {Lane[]} all
 * @param {string[]} named
 */
function chooseLanes(all, named) {
  const wanted = all.filter(({ id }) => named.includes(id));
  const lanes = wanted.length ? wanted : all.filter(({ usual }) => usual);
  fill(
    byId("lanes"),
    all.map(({ id }) => id),
    () =>
      all.map(({ id, label }) =>
        element(
          "label",
          { class: "check" },
          element("input", { type: "checkbox", value: id }),
          label,
        ),
      ),
  );
  for (const box of byId("lanes").querySelectorAll("input")) {
    box.checked = lanes.some(({ id }) => id === box.value);
    box.disabled = box.checked && lanes.length === 1;
  }
  byId("trends").style.setProperty("--lanes", `${lanes.length}`);
  return lanes;
}

/**
 * The recording, and the live feed where that has none or is finer.
 * @param {Trend | undefined} recorded
 * @param {Trend} fed
 * @param {boolean} still
 * @returns {Trend}
 */
function join(recorded, fed, still) {
  if (!recorded?.time.length) return fed;
  const finer = still && recorded.step < fed.step;
  const seam = finer ? recorded.time[recorded.time.length - 1] : (fed.time[0] ?? Infinity) - 1e-3;
  const [kept, skipped] = [recorded, fed].map(
    ({ time }) => time.findLastIndex((each) => each <= seam) + 1,
  );
  /** @type {<T>(old: T[], fresh: T[]) => T[]} */
  const both = (old, fresh) => old.slice(0, kept).concat(fresh.slice(skipped));
  const series = Object.entries(recorded.series).map(([name, old]) => {
    const { min, mean, max } = fed.series[name];
    return [name, { min: both(old.min, min), mean: both(old.mean, mean), max: both(old.max, max) }];
  });
  return {
    step: recorded.step,
    time: both(recorded.time, fed.time),
    series: Object.fromEntries(series),
  };
}

/** @param {RigStatus} status */
function showHealth({ health, drift, residual_std }) {
  const change = drift?.change ?? null;
  showFacts(byId("health"), [
    [
      "Inside the band",
      health ? percent(health.inside_band) : "–",
      "How often the short-memory Kα agreed with the map. Expect 90 % or more.",
    ],
    [
      "Size of the prediction errors",
      health ? `${health.innovation_size.toFixed(2)} ×` : "–",
      "Of the outlet's enthalpy, over their expected size. About 1 or less is good.",
    ],
    [
      "Errors stay on one side",
      health ? signed(health.innovation_correlation, 2) : "–",
      "Near 0, the prediction errors are noise. Near +1, the model misses something.",
    ],
    ["Outside the grid", health ? percent(health.outside_grid) : "–", "Of the frames."],
    [
      "Narrowest band",
      `± ${(2 * residual_std).toFixed(4)}`,
      "In Kα: the scatter that the map's inputs do not explain.",
    ],
    [
      "Drift",
      change === null
        ? "–"
        : `${signed(100 * change, 1)} ± ${(200 * Number(drift?.std)).toFixed(1)} %`,
      drift
        ? `Of the rig's Kα, against snapshot ${drift.snapshot}.`
        : "Deploy a snapshot, or choose one as the reference.",
    ],
  ]);
}
