// The second step: the drawing with its signals, and the check of their physics.

import { byId, element, field, fill, setText, showFacts } from "../dom.js";
import { inWords, reading, roleOf } from "./roles.js";

const ALWAYS = [
  "evaporator_pressure",
  "evaporation_temperature",
  "compressor",
  "defrost",
  "source_pressure",
];
const TONES = { chosen: "good", sure: "good", guess: "warn", open: "bad" };
const SVG = "http://www.w3.org/2000/svg";

/** @param {Setup.Edit} edit */
export function startCircuit(edit) {
  for (const [key, setting] of Object.entries({
    refrigerant: "refrigerant",
    flow: "flow",
    displacement: "displacement",
    speed: "displacement",
    brine: "brine",
    heat_loss: "heat_loss",
    standard: "polynomial",
    rated_speed: "polynomial",
    source_fluid: "source_fluid",
  })) {
    bind(key, key, setting, edit);
  }
  field("coefficients").onchange = () => {
    const numbers = field("coefficients")
      .value.split(/[\s;]+|,(?=\s)/)
      .filter(Boolean);
    // They go as text, so that the service names one that is no number.
    edit((draft) => Object.assign(draft, { coefficients: numbers }));
  };
  byId("confirm-refrigerant").onclick = () => edit((draft) => draft.chosen.push("refrigerant"));
}

/**
 * Let a field change a key of the draft, which then counts as chosen.
 * @param {string} id
 * @param {string} key
 * @param {string | null} setting
 * @param {Setup.Edit} edit
 */
export function bind(id, key, setting, edit) {
  field(id).onchange = () => {
    const value = field(id).value.trim();
    edit((draft) => {
      Object.assign(draft, { [key]: value });
      if (setting) draft.chosen.push(setting);
    });
  };
}

/**
 * Leaves alone what the user is typing.
 * @param {string} id
 * @param {string} value
 */
export function setValue(id, value) {
  const input = field(id);
  if (input !== document.activeElement || input.value === input.dataset.shown) input.value = value;
  input.dataset.shown = value;
}

/**
 * @param {string} id
 * @param {Setup.Draft} draft
 * @param {Record<string, string>} settings With the name of each.
 */
export function showDoubts(id, draft, settings) {
  const doubts = Object.entries(settings).filter(([key]) => draft.doubts[key]);
  const text = doubts.map(([key, name]) => `${name} is a guess: ${draft.doubts[key]}.`);
  setText(byId(id), text.join(" "));
}

/**
 * @param {Setup.Work} work
 * @param {(role: string) => void} select
 */
export function showCircuit(work, select) {
  const { draft } = work;
  setValue("refrigerant", draft.refrigerant);
  setValue("flow", draft.flow);
  byId("confirm-refrigerant").hidden = !draft.doubts.refrigerant;
  const isPolynomial = draft.flow === "polynomial";
  /** @type {[keyof Setup.Draft, unknown][]} Each further field, and whether it is shown. */
  const fields = [
    ["displacement", draft.flow === "displacement"],
    ["speed", draft.flow === "displacement" && draft.speed],
    ["brine", draft.signals.source_outlet_temperature],
    ["heat_loss", draft.flow === "power"],
    ["standard", isPolynomial],
    ["coefficients", isPolynomial],
    ["rated_speed", isPolynomial],
    ["source_fluid", draft.source_fluid !== null],
  ];
  for (const [key, isShown] of fields) {
    setValue(key, [draft[key] ?? ""].flat().join(" "));
    byId(`${key}-field`).hidden = !isShown;
  }
  showDoubts("circuit-doubts", draft, {
    refrigerant: "The refrigerant",
    flow: "The way to the mass flow",
    displacement: "The compressor's size",
    brine: "The source's liquid",
    heat_loss: "The heat loss",
    polynomial: "The rated speed",
    source_fluid: "The source's fluid",
  });
  const roles = [...new Set([...Object.keys(draft.signals), ...ALWAYS])].sort();
  const drawn = roles.filter((role) => roleOf(role).at);
  const others = roles.filter((role) => !roleOf(role).at);
  fill(byId("stations"), drawn, () => drawn.map((role) => station(role, select)));
  fill(byId("more-signals"), others, () => others.map((role) => station(role, select)));
  fill(byId("leaders"), drawn, () => drawn.flatMap(leader));
  for (const role of roles) showStation(work, role);
  showCheck(work.check);
}

/**
 * @param {string} role
 * @param {(role: string) => void} select
 */
function station(role, select) {
  const { title, at } = roleOf(role);
  const parts = [element("span", { class: "state" }, title), element("span"), element("span")];
  const button = element(
    "button",
    { type: "button", class: "station", id: `at-${role}` },
    ...parts,
  );
  if (at) Object.assign(button.style, { left: `${at[0] / 8}%`, top: `${at[1] / 4}%` });
  button.onclick = () => select(role);
  return button;
}

/**
 * A PLC's tag without its folders, unless too little would be left.
 * @param {string} name
 * @param {boolean} isLive
 */
const shortName = (name, isLive) => (isLive ? name.replace(/.*[/.](?=.{8})/, "") : name);

/** @param {string} role */
function leader(role) {
  const [x, y, toX, toY] = roleOf(role).at ?? [];
  const path = document.createElementNS(SVG, "path");
  path.setAttribute("d", `M${x} ${y}L${toX} ${toY}m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0`);
  return [path];
}

/**
 * @param {Setup.Work} work
 * @param {string} role
 */
function showStation(work, role) {
  const choice = work.draft.signals[role];
  const isOpen = choice?.state === "open";
  const tag = isOpen ? undefined : work.tags.get(choice?.tag ?? "");
  const button = byId(`at-${role}`);
  const [title, name, value] = /** @type {HTMLElement[]} */ ([...button.children]);
  const tone = tag || isOpen ? TONES[tag && choice.doubt ? "guess" : choice.state] : "idle";
  button.dataset.tone = title.dataset.tone = tone;
  button.ariaPressed = `${role === work.role}`;
  button.title = tag?.name ?? "";
  setText(
    name,
    (tag && shortName(tag.name, work.source.is_live)) ?? (isOpen ? "Choose one" : "Not used"),
  );
  const raw = (work.source.is_live ? null : work.check.values[role]) ?? tag?.value ?? null;
  const shown =
    tag && reading(raw === null ? null : raw * choice.scale + choice.offset, choice.unit);
  setText(value, shown ? `${shown}${choice.doubt ? " · guess" : ""}` : "");
}

/**
 * @param {Setup.Check} check
 * @returns {[string, string]} A tone and a headline.
 */
export function verdict({ incomplete, findings, unusual, facts }) {
  if (incomplete) return ["idle", "Not complete yet"];
  if (findings.length) return ["bad", "The physics look wrong"];
  if (unusual.length) return ["warn", "The values are unusual"];
  const isIdle = facts.some(([name]) => name === "Not learning");
  return isIdle ? ["warn", "The rig is not running"] : ["good", "The physics fit"];
}

/** @param {Setup.Check} check */
function showCheck(check) {
  const [tone, headline] = verdict(check);
  byId("verdict").dataset.tone = tone;
  setText(byId("verdict"), headline);
  showFacts(byId("facts"), check.facts);
  const lines = [check.incomplete, ...check.findings, ...check.unusual, ...check.remarks].filter(
    Boolean,
  );
  fill(byId("findings"), lines, () => lines.map((line) => element("p", {}, inWords(line))));
}
