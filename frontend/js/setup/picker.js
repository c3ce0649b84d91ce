// Search the tags for the selected signal, and set its unit.

import { byId, element, field, fill, setText } from "../dom.js";
import { setValue } from "./circuit.js";
import { reading, roleOf, unitName } from "./roles.js";

const LISTED = 40;
const SVG = "http://www.w3.org/2000/svg";

/** @type {Setup.Tag[]} */
let listed = [];

/** The tags whose values are on show. */
export const listedTags = () => listed.map((tag) => tag.name);

/**
 * @param {Setup.Work} work
 * @param {Setup.Edit} edit
 */
export function showPicker(work, edit) {
  const { role, draft, tags } = work;
  const choice = draft.signals[role];
  const current = choice?.state === "open" ? null : (choice?.tag ?? null);
  const choose = (/** @type {Partial<Setup.Choice>} */ change) =>
    edit((edited) => assign(edited, role, change));
  setText(byId("role"), roleOf(role).title);
  setText(byId("role-help"), roleOf(role).help);
  const mark = choice?.state === "open" ? "Open" : "Guess";
  setText(byId("role-doubt"), choice?.doubt ? `${mark}: ${choice.doubt}.` : "");
  showReading(role, choice, choose);

  const search = field("search");
  search.placeholder = `Search ${tags.size} ${work.source.is_live ? "tags" : "columns"}`;
  search.oninput = () => showPicker(work, edit);
  const likely = [choice?.tag, ...(choice?.others ?? [])];
  const found = matching([...tags.values()], search.value, likely, roleOf(role).kind);
  listed = found.slice(0, LISTED);
  fill(byId("tags"), [role, current, listedTags(), likely], () =>
    listed.map((tag) => {
      const note = tag.name !== current && likely.includes(tag.name) ? "may fit" : "";
      const button = row(tag, note, tag.name === current);
      const fresh = { tag: tag.name, unit: "", scale: 1, offset: 0 };
      button.onclick = () => choose(tag.name === current ? {} : fresh);
      return element("li", {}, button);
    }),
  );
  for (const [index, button] of byId("tags").querySelectorAll("button").entries()) {
    const { value, unit, plot } = listed[index];
    button.querySelector("path")?.setAttribute("d", sparkline(plot));
    setText(/** @type {HTMLElement} */ (button.lastChild), reading(value, unit));
  }
  const more = found.length > LISTED ? `${found.length - LISTED} more. Search to find them.` : "";
  setText(byId("more-tags"), found.length ? more : "Nothing has that in its name.");
}

/**
 * @param {Setup.Draft} draft
 * @param {string} role
 * @param {Partial<Setup.Choice>} change
 */
function assign(draft, role, change) {
  const before = draft.signals[role] ?? {};
  draft.signals[role] = { ...before, ...change, state: "chosen", doubt: "" };
  const pair = ["valve_mass_flow", "compressor_mass_flow"];
  if (!pair.includes(role)) return;
  for (const meter of pair) if (draft.signals[meter]) draft.signals[meter].state = "chosen";
}

/**
 * @param {string} role
 * @param {Setup.Choice | undefined} choice
 * @param {(change: Partial<Setup.Choice>) => void} choose
 */
function showReading(role, choice, choose) {
  byId("reading").hidden = !(choice?.tag || choice?.state === "open");
  if (!choice) return;
  const isOpen = choice.state === "open";
  byId("unit-field").hidden = byId("scale-field").hidden = isOpen;
  const { units } = roleOf(role);
  const unit = units.includes(`${choice.unit}a`) ? `${choice.unit}a` : choice.unit;
  const offered = [...new Set([...units, unit])];
  fill(byId("unit"), offered, () =>
    offered.map((value) => element("option", { value }, unitName(value) || "none")),
  );
  setValue("unit", unit);
  setValue("scale", `${choice.scale}`);
  byId("confirm").hidden = isOpen || !choice.doubt;
  byId("unit").onchange = () => choose({ unit: field("unit").value });
  byId("scale").onchange = () => choose({ scale: field("scale").valueAsNumber || 1 });
  byId("confirm").onclick = () => choose({ unit });
  byId("none").onclick = () => choose({ tag: null, unit: "" });
}

/**
 * Those with every word of the search: the likely ones first, and then those of the right kind.
 * @param {Setup.Tag[]} tags
 * @param {string} search
 * @param {(string | null | undefined)[]} likely
 * @param {string} kind
 */
function matching(tags, search, likely, kind) {
  const words = search.toLowerCase().split(/\s+/);
  const rank = (/** @type {Setup.Tag} */ tag) => {
    if (likely.includes(tag.name)) return likely.indexOf(tag.name);
    return likely.length + (tag.kind === kind ? 0 : 1);
  };
  return tags
    .filter(({ name, description, unit }) => {
      const text = `${name} ${description} ${unit}`.toLowerCase();
      return words.every((word) => text.includes(word));
    })
    .sort((first, second) => rank(first) - rank(second));
}

/**
 * @param {Setup.Tag} tag
 * @param {string} note
 * @param {boolean} isCurrent
 */
function row(tag, note, isCurrent) {
  const about = [tag.description, note].filter(Boolean).join(" · ");
  const name = tag.name.split(/(?<=[/._])/).flatMap((part) => [part, element("wbr")]);
  const plot = document.createElementNS(SVG, "svg");
  plot.setAttribute("viewBox", "0 0 64 20");
  plot.ariaHidden = "true";
  plot.append(document.createElementNS(SVG, "path"));
  return element(
    "button",
    { type: "button", "aria-pressed": `${isCurrent}` },
    element("span", {}, ...name, element("span", { class: "caption" }, about)),
    plot,
    element("span", { class: "number" }),
  );
}

/** @param {(number | null)[]} values */
function sparkline(values) {
  const known = values.filter((value) => value !== null);
  const [low, span] = [Math.min(...known), Math.max(...known) - Math.min(...known)];
  const point = (/** @type {number | null} */ value, /** @type {number} */ index) => {
    if (value === null) return "";
    const x = (64 * index) / Math.max(values.length - 1, 1);
    const y = span ? 20 - (20 * (value - low)) / span : 10;
    return `${typeof values[index - 1] === "number" ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`;
  };
  return values.map(point).join("");
}
