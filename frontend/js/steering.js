// The demo's panel: the map of its earlier run, sliders that steer the simulated rig, and its COP.

import { call, rigPath } from "./api.js";
import { byId, element, fill, setText } from "./dom.js";
import { words } from "./format.js";
import { attempt } from "./notices.js";
import { KALPHA_COLORS } from "./plots/scales.js";
import { Query } from "./query.js";
import { inViewUnits } from "./units.js";
import { TONES } from "./verdict.js";

/**
 * @typedef {Record<"speed" | "superheat" | "source_celsius" | "frost", number | null>} Controls
 * @typedef {{controls: Controls, earlier_run: Snapshot | null, failure: string | null}} Demo
 */

/** `scale` leads from the control's value to `unit`. */
const SLIDERS = /** @type {const} */ ([
  { key: "speed", label: "Speed", min: 30, max: 70, step: 1, unit: "Hz", scale: 1 },
  { key: "superheat", label: "Superheat", min: 4, max: 12, step: 0.1, unit: "K", scale: 1 },
  { key: "source_celsius", label: "Source", min: 5, max: 25, step: 1, unit: "°C", scale: 1 },
  { key: "frost", label: "Frost", min: 0, max: 0.3, step: 0.01, unit: "%", scale: 100 },
]);
/** @type {Controls} */
const AUTOMATIC = { speed: null, superheat: null, source_celsius: 20, frost: 0 };
const PLAN_IS_FOR_STEERING = "For when you steer. The demo's programme needs no help.";
const THUMBNAIL_CELLS = 13;

/**
 * It stays away unless the service is the demo.
 * @param {string} rig
 * @returns {(live: Live) => void}
 */
export function steeringPanel(rig) {
  /** @type {Query<Demo | null>} */
  const query = new Query(() => {});
  /** @type {((live: Live, demo: Demo) => void) | undefined} */
  let show;
  let freshFor = 1;
  return (live) => {
    const demo = query.get("demo", () => call("GET", "/demo"), live.stale ? Infinity : freshFor);
    if (demo === null) freshFor = Infinity;
    if (!demo) return;
    show ??= build(rig);
    show(live, demo);
  };
}

/** @param {string} rig */
function build(rig) {
  /** @type {Query<{cooling_cop: number | null}>} */
  const cycle = new Query(() => {});
  const [earlier, showEarlier] = earlierRun();
  const cop = element("strong", { id: "cop" });
  const advice = element("p", { class: "caption", id: "steering-advice" });
  const back = element("button", { type: "button", class: "small" }, "Back to automatic");
  const sliders = SLIDERS.map(slider);
  const panel = element(
    "section",
    { class: "card", id: "steering", "aria-label": "The demo" },
    earlier,
    ...sliders.map(({ node }) => node),
    element("p", {}, element("span", { class: "caption" }, "Cooling COP"), cop),
    element("div", { class: "row" }, advice, back),
  );
  byId("app").firstElementChild?.after(panel);
  const aside = element("p", { class: "caption" }, PLAN_IS_FOR_STEERING);
  byId("next").before(aside);

  /** @type {Controls} */
  let controls;
  /** @type {Controls} */
  let heard;
  // One after another, so that the last move of a slider wins.
  let sending = Promise.resolve();
  let unanswered = 0;
  const send = (/** @type {Partial<Controls>} */ wanted) => {
    unanswered += 1;
    const put = async () => {
      ({ controls } = /** @type {Demo} */ (await call("PUT", "/demo/controls", wanted)));
    };
    sending = sending.then(async () => {
      await attempt("The rig was not steered.", put);
      unanswered -= 1;
    });
  };
  for (const { key, input } of sliders) {
    input.addEventListener("change", () => {
      const wanted = Object.fromEntries(
        sliders.map((each) => [each.key, each.input.valueAsNumber]),
      );
      const takesOver = key === "speed" || key === "superheat" || controls.speed !== null;
      controls = /** @type {Controls} */ (
        takesOver ? wanted : { ...wanted, speed: null, superheat: null }
      );
      send(controls);
    });
  }
  back.addEventListener("click", () => send({}));

  return (/** @type {Live} */ { status, stale }, /** @type {Demo} */ demo) => {
    // Another browser may steer too. A poll that merely repeats the last must not undo a move.
    if (!unanswered && JSON.stringify(demo.controls) !== JSON.stringify(heard))
      controls = heard = demo.controls;
    /** @type {Partial<Controls>} */
    const measured = {
      speed: status.signals.find(({ name }) => name === "compressor")?.value,
      superheat: /** @type {{superheat?: number} | null} */ (status.estimate)?.superheat,
    };
    const locked = stale || !document.body.matches(".operator");
    for (const { key, show } of sliders) show(controls[key] ?? measured[key], locked);
    const isAutomatic = sliders.every(({ key }) => controls[key] === AUTOMATIC[key]);
    back.disabled = locked || isAutomatic;
    setText(advice, adviceOf(controls, status));
    aside.hidden = controls.speed !== null || byId("next").hidden;
    showEarlier(demo);
    if (!panel.offsetParent) return;
    const path = `${rigPath(rig)}/cycle`;
    const figures = cycle.get(path, () => call("GET", path), stale ? Infinity : 2);
    setText(cop, (!stale && figures?.cooling_cop?.toFixed(2)) || "–");
  };
}

/** @param {(typeof SLIDERS)[number]} which */
function slider({ key, label, min, max, step, unit, scale }) {
  const ends = { min: `${min}`, max: `${max}`, step: `${step}` };
  const input = element("input", { type: "range", "aria-label": label, ...ends });
  input.valueAsNumber = (min + max) / 2; // until the rig is heard from
  const reading = element("strong");
  const name = element("span", { class: "caption" }, label);
  let isDragged = false;
  const showReading = () => {
    const shown = inViewUnits(scale * input.valueAsNumber, unit);
    input.ariaValueText = `${shown.value.toFixed(scale * step < 1 ? 1 : 0)} ${shown.unit}`;
    setText(reading, input.ariaValueText);
  };
  for (const event of ["input", "change", "pointerup", "blur"]) {
    input.addEventListener(event, () => {
      isDragged = event === "input";
      showReading();
    });
  }
  const show = (/** @type {number | null | undefined} */ value, /** @type {boolean} */ locked) => {
    input.disabled = locked;
    if (!isDragged && typeof value === "number") input.valueAsNumber = value;
    showReading();
  };
  return { key, input, show, node: element("label", {}, name, reading, input) };
}

/**
 * @param {Controls} controls
 * @param {RigStatus} status
 */
function adviceOf({ speed, source_celsius, frost }, { verdict, learning, alarms }) {
  if (frost) {
    const alarmed = alarms.some(({ kind }) => kind === "drift");
    const alarm = alarmed ? "Frost has raised the drift alarm." : "Watch for the drift alarm.";
    return learning ? `${alarm} Switch learning off, or frost spoils the live map.` : alarm;
  }
  if (verdict.status === "contradicted")
    return "The rig has changed while the map was learning. Reset the live map under Models.";
  if (source_celsius !== AUTOMATIC.source_celsius)
    return "The source's temperature is no input of this map. See whether Kα depends on it.";
  if (speed !== null) return "You are steering. Follow “Where to run next” to verify the map.";
  return verdict.status === "verified"
    ? "A programme runs the rig, and adds steady points. Move a slider to steer, or add frost."
    : "A programme runs the rig, and verifies the live map by itself. Move a slider to steer.";
}

/** @returns {[HTMLElement, (demo: Demo) => void]} */
function earlierRun() {
  const node = element("div", { id: "earlier-run" });
  /** @type {Query<Surface>} */
  const query = new Query(() => {});
  const show = (/** @type {Demo} */ { earlier_run: snapshot, failure }) => {
    const path = `snapshots/${snapshot?.id}/surface?resolution=${THUMBNAIL_CELLS}`;
    const surface = snapshot && query.get(path, () => call("GET", path), Infinity);
    fill(node, [snapshot?.id, failure, Boolean(surface)], () => {
      const title = element("span", { class: "caption" }, "An earlier run's map");
      if (!snapshot)
        return [element("p", {}, title, failure ? "Failed: see the log" : "Learning…")];
      const { status } = snapshot.verdict;
      const state = element(
        "strong",
        { class: "state", "data-tone": TONES[status] },
        words(status),
      );
      const link = element("a", { href: `#/models/${snapshot.id}` }, "Open the snapshot");
      return [...(surface ? [thumbnail(surface)] : []), element("p", {}, title, state, link)];
    });
  };
  return [node, show];
}

/**
 * The map's colours, with a dot for each steady point.
 * @param {Surface} surface
 */
function thumbnail({ axes, mean, steady_points }) {
  const [width, height, rows] = [192, 120, /** @type {number[][]} */ (mean)];
  const label = "Its Kα over speed and superheat, with its steady points";
  const canvas = element("canvas", { role: "img", "aria-label": label });
  const pen = Object.assign(canvas, { width, height }).getContext("2d");
  if (!pen) return canvas;
  const [low, high] = [Math.min(...rows.flat()), Math.max(...rows.flat())];
  pen.setTransform(width / THUMBNAIL_CELLS, 0, 0, -height / THUMBNAIL_CELLS, 0, height);
  for (const [x, column] of rows.entries()) {
    for (const [y, kalpha] of column.entries()) {
      const shade = Math.round(((KALPHA_COLORS.length - 1) * (kalpha - low)) / (high - low));
      pen.fillStyle = `${KALPHA_COLORS[shade][1]}`;
      pen.fillRect(x, y, 2, 2); // the next cell covers the seam
    }
  }
  pen.fillStyle = "white";
  for (const { point } of steady_points) {
    const [x, y] = axes.map(({ values }, i) => (point[i] - values[0]) / (values[1] - values[0]));
    pen.beginPath();
    pen.ellipse(x + 0.5, y + 0.5, 0.3, (0.3 * width) / height, 0, 0, 2 * Math.PI);
    pen.fill();
  }
  return canvas;
}
