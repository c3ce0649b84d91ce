// A list of tags to choose from, for set-up and for the settings.

import { element, fill, setText } from "../dom.js";
import { reading } from "../setup/roles.js";

const LISTED = 40;
const SVG = "http://www.w3.org/2000/svg";

/**
 * @typedef {object} Wanted
 * @property {string} search Words that a tag must all have.
 * @property {string | null} current
 * @property {(string | null | undefined)[]} likely These come first.
 * @property {string} kind Tags of this kind come next.
 * @property {(tag: Setup.Tag) => void} onPick
 */

/**
 * @param {HTMLElement} list
 * @param {HTMLElement} caption It says what the list leaves out.
 * @param {Setup.Tag[]} tags Equally likely ones keep this order.
 * @param {Wanted} wanted
 * @returns {Setup.Tag[]} Those on show.
 */
export function showTags(list, caption, tags, wanted) {
  const { current, likely, onPick } = wanted;
  const found = matching(tags, wanted);
  const listed = found.slice(0, LISTED);
  fill(list, [current, listed.map((tag) => tag.name), likely], () =>
    listed.map((tag) => {
      const note = tag.name !== current && likely.includes(tag.name) ? "may fit" : "";
      return element("li", {}, row(tag, note, tag.name === current));
    }),
  );
  for (const [index, button] of list.querySelectorAll("button").entries()) {
    const tag = listed[index];
    button.onclick = () => onPick(tag);
    button.querySelector("path")?.setAttribute("d", sparkline(tag.plot));
    setText(/** @type {HTMLElement} */ (button.lastChild), reading(tag.value, tag.unit));
  }
  const more = found.length > LISTED ? `${found.length - LISTED} more. Search to find them.` : "";
  setText(caption, found.length ? more : "Nothing has that in its name.");
  return listed;
}

/**
 * @param {Setup.Tag[]} tags
 * @param {Wanted} wanted
 */
function matching(tags, { search, likely, kind }) {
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
  const about = [tag.description !== tag.name && tag.description, note].filter(Boolean).join(" · ");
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
