// The third step: the drawing with its signals, and the check of their physics.

import { byId, element, field, fill, setText, showFacts } from "../dom.js";
import { numberIn, typedNumber } from "../parts/fields.js";
import { answersInWords } from "./questions.js";
import { inWords, reading, roleOf } from "./roles.js";
import { bind, setQuantity, setValue, showDoubts } from "./typing.js";

const ALWAYS = [
  "evaporator_pressure",
  "evaporation_temperature",
  "compressor",
  "defrost",
  "source_pressure",
];
/** @type {Record<string, string>} */
const UNITS = { displacement: "cm^3", speed: "rpm", rated_speed: "Hz" };
const SVG = "http://www.w3.org/2000/svg";

/** @param {Setup.Edit} edit */
export function startCircuit(edit) {
  for (const [key, setting] of Object.entries({
    flow: "flow",
    displacement: "displacement",
    speed: "displacement",
    brine: "brine",
    standard: "polynomial",
    rated_speed: "polynomial",
    source_fluid: "source_fluid",
  })) {
    bind(key, key, setting, edit);
  }
  field("heat_loss").onchange = () => {
    const share = numberIn(field("heat_loss")) / 100;
    if (!field("heat_loss").reportValidity()) return;
    edit((draft) => {
      draft.heat_loss = share;
      draft.chosen.push("heat_loss");
    });
  };
  field("coefficients").onchange = () => {
    const box = field("coefficients");
    const words = box.value.split(/[\s;]+|,(?=\s)/).filter(Boolean);
    const unclear = words.find((word) => Number.isNaN(typedNumber(word)));
    box.setCustomValidity(unclear ? `${unclear} is no clear number. Use a decimal point.` : "");
    if (!box.reportValidity()) return;
    edit((draft) => Object.assign(draft, { coefficients: words.map(typedNumber) }));
  };
}

/**
 * @param {Setup.Work} work
 * @param {(role: string) => void} select
 */
export function showCircuit(work, select) {
  const { draft } = work;
  setText(byId("answers"), answersInWords(draft));
  setValue("flow", draft.flow);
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
  const percent = draft.heat_loss && Number((100 * draft.heat_loss).toPrecision(6));
  const shown = { ...draft, heat_loss: percent };
  for (const [key, isShown] of fields) {
    setQuantity(key, [shown[key] ?? ""].flat().join(" "), UNITS[key] ?? "");
    byId(`${key}-field`).hidden = !isShown;
  }
  showDoubts("circuit-doubts", draft, {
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
  // A name that fits proves nothing while the physics, or any unit, are in doubt.
  let tone = tag && verdict(work.check)[0] === "good" ? "good" : "idle";
  if (tag && choice.doubt) tone = "warn";
  if (isOpen) tone = "bad";
  button.dataset.tone = title.dataset.tone = tone;
  button.toggleAttribute("data-unused", !(tag || isOpen));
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
export function verdict({ incomplete, findings, unusual, guesses, facts }) {
  if (incomplete) return ["idle", "Not complete yet"];
  if (findings.length) return ["bad", "The physics look wrong"];
  if (unusual.length) return ["warn", "The values are unusual"];
  const isIdle = facts.some(([name]) => name === "Not learning");
  if (isIdle) return ["warn", "The rig is not running"];
  if (!guesses.length) return ["good", "The physics fit"];
  return ["warn", `${guesses.length} ${guesses.length > 1 ? "guesses" : "guess"} to confirm`];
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
