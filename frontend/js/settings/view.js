// Change the rig's signals, inputs and size. The service says beforehand what that does to the map.

import { apiUrl, call, rigPath } from "../api.js";
import { byId, element, fill, setText } from "../dom.js";
import { sentence } from "../format.js";
import { attempt } from "../notices.js";
import { showValue } from "../parts/fields.js";
import { showInputs } from "../parts/inputs.js";
import { Query } from "../query.js";
import { inWords } from "../setup/roles.js";
import { mergePatch } from "./patch.js";
import { signalsCard } from "./signals.js";

const REREAD_SECONDS = 5; // another operator may change them
const EVAPORATOR = { refrigerant: "Refrigerant", area: "Area A", alpha: "Nominal α" };

/**
 * @param {string} rig
 * @param {() => void} redraw
 * @returns {View}
 */
export function settingsView(rig, redraw) {
  const path = `${rigPath(rig)}/settings`;
  /** @type {Query<Settings>} */
  const reading = new Query(redraw);
  /** @type {Query<SettingsOutcome>} */
  const foresight = new Query(redraw);
  /** @type {Settings | undefined} What the draft began from. */
  let saved;
  /** @type {Settings | undefined} Only while it is edited. */
  let draft;
  let isApplying = false;

  /** @type {EditSettings} */
  const edit = (change) => {
    draft ??= structuredClone(saved);
    if (draft) change(draft);
    if (!mergePatch(saved, draft)) draft = undefined;
    redraw();
  };
  const discard = () => {
    draft = undefined;
    reading.expire();
  };
  const apply = async () => {
    isApplying = true;
    redraw();
    await attempt("The settings were not applied.", async () => {
      await call("PUT", path, mergePatch(saved, draft));
      discard();
      return "The settings are applied.";
    });
    isApplying = false;
    foresight.expire();
  };

  const [signals, map, outlook] = [
    signalsCard(path, edit),
    mapCard(edit),
    outlookCard(apply, discard),
  ];
  const form = element("fieldset", { class: "stack" }, signals.node, map.node);
  byId("view-settings").append(form, outlook.node);

  return ({ status, stale }) => {
    if (!draft)
      saved = reading.get(rig, () => call("GET", path), stale ? Infinity : REREAD_SECONDS);
    const shown = draft ?? saved;
    form.disabled = !shown || isApplying || !document.body.matches(".operator");
    if (shown && saved) {
      signals.show(shown, saved, status);
      map.show(shown, status);
    }
    const patch = draft && mergePatch(saved, draft);
    const ask = () => call("PUT", apiUrl(path, { dry_run: "true" }), patch);
    const outcome = patch && !isApplying && foresight.get(JSON.stringify(patch), ask, Infinity);
    const problem = patch ? foresight.failure : reading.failure;
    outlook.show({ isEdited: Boolean(patch), isApplying, outcome: outcome || undefined, problem });
  };
}

/** @param {EditSettings} edit */
function mapCard(edit) {
  const body = element("tbody", { class: "inputs" });
  const adding = element("select", { "aria-label": "Add an input" });
  const headings = ["Kα depends on", "From", "To", "Unit", "Points"];
  const head = element("tr", {}, ...headings.map((text) => element("th", {}, text)), element("td"));
  const fields = Object.entries(EVAPORATOR).map(([key, title]) => {
    const input = element("input", { autocomplete: "off" });
    input.onchange = () =>
      edit(({ evaporator }) => Object.assign(evaporator, { [key]: input.value.trim() }));
    return { key, input, label: element("label", {}, title, input) };
  });
  const node = element(
    "section",
    { class: "card", id: "settings-map" },
    element("header", {}, element("h2", {}, "The map")),
    element("table", {}, element("thead", {}, head), body),
    element("div", { class: "row" }, adding),
    element("div", { class: "sizes" }, ...fields.map(({ label }) => label)),
  );
  /** @type {(settings: Settings, status: RigStatus) => void} */
  const show = (settings, status) => {
    const measured = Object.entries(settings.signals)
      .filter(([name]) => name !== "time")
      .map(([name, { unit = "" }]) => {
        const now = status.signals.find((signal) => signal.name === name && signal.unit === unit);
        const seen = typeof now?.value === "number" ? [now.value] : [];
        return /** @type {const} */ ([name, { unit, seen }]);
      });
    showInputs(body, adding, settings.gp.inputs, new Map(measured), (change) =>
      edit(({ gp }) => change(gp.inputs)),
    );
    for (const { key, input } of fields) showValue(input, `${settings.evaporator[key]}`);
  };
  return { node, show };
}

/**
 * @param {() => void} onApply
 * @param {() => void} onDiscard
 */
function outlookCard(onApply, onDiscard) {
  const said = element("div", { class: "stack", role: "status" });
  const apply = element("button", { type: "button", class: "primary" });
  const discard = element("button", { type: "button" }, "Discard");
  [apply.onclick, discard.onclick] = [onApply, onDiscard];
  const node = element(
    "section",
    { class: "card", id: "outlook" },
    element("header", {}, element("h2", {}, "What will happen")),
    said,
    element("div", { class: "row", "data-operator": "" }, apply, discard),
  );
  /** @type {(state: {isEdited: boolean, isApplying: boolean, outcome?: SettingsOutcome, problem: string}) => void} */
  const show = ({ isEdited, isApplying, outcome, problem }) => {
    const isRisky = outcome && (!outcome.keeps_map || outcome.doubts.length > 0);
    setText(apply, isRisky ? "Apply all the same" : "Apply");
    apply.disabled = !outcome || Boolean(problem);
    discard.disabled = !isEdited || isApplying;
    const idle = document.body.matches(".operator")
      ? "Change something, and this says what it does to the map. Nothing happens until you apply it."
      : "Only an operator can change the settings.";
    const waiting = isApplying ? "Applying. The rig starts anew." : isEdited ? "Checking." : idle;
    fill(said, [outcome, problem, waiting], () => {
      const withoutFile = problem.replace(/^.*?: rigs\.[^:]+?\.(?=signals|evaporator|gp)/gm, "");
      if (problem) return [element("p", { class: "problem" }, withoutFile)];
      return outcome ? described(outcome) : [element("p", { class: "caption" }, waiting)];
    });
  };
  return { node, show };
}

/** @param {SettingsOutcome} outcome */
function described({ changes, consequences, doubts, keeps_map, file }) {
  const state = (/** @type {string} */ tone, /** @type {string} */ text) =>
    element("strong", { class: "state", "data-tone": tone }, text);
  const lines = (/** @type {string[]} */ texts) =>
    texts.map((text) => element("p", {}, sentence(inWords(text))));
  const kept = file
    ? `It is written into ${file}, whose comments stay.`
    : "It lasts until the service stops.";
  return [
    ...(doubts.length ? [state("bad", "The physics look wrong"), ...lines(doubts)] : []),
    keeps_map ? state("good", "What was learned stays") : state("warn", "Learning starts again"),
    ...lines(consequences),
    element("ul", { class: "caption" }, ...changes.map((text) => element("li", {}, text))),
    element("p", { class: "caption" }, `${kept} Only this rig stops, for some seconds.`),
  ];
}
