// Small DOM helpers. Text is only ever set as text, never as markup.

/** @param {string} id */
export function byId(id) {
  const node = document.getElementById(id);
  if (!node) throw new Error(`The page has no #${id}`);
  return node;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {(Node | string)[]} children
 */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/**
 * Leaves equal text alone, so that a selection survives and screen readers stay quiet.
 * @param {HTMLElement} node
 * @param {string} text
 */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @type {WeakMap<HTMLElement, string>} */
const built = new WeakMap();

/**
 * Fill a node anew only if what it shows has changed, so that focus and scrolling stay.
 * @param {HTMLElement} node
 * @param {unknown} content
 * @param {() => (Node | string)[]} build
 */
export function fill(node, content, build) {
  const key = JSON.stringify(content);
  if (built.get(node) === key) return;
  built.set(node, key);
  const focusable = () => [...node.querySelectorAll("a, button")];
  const focused = focusable().indexOf(document.activeElement ?? node);
  node.replaceChildren(...build());
  /** @type {HTMLElement | undefined} */ (focusable()[focused])?.focus({ preventScroll: true });
}

/**
 * @param {HTMLElement} list
 * @param {string[][]} rows Each is a term, and then its descriptions.
 */
export function showFacts(list, rows) {
  const row = (/** @type {string[]} */ [term, ...rest]) =>
    element("div", {}, element("dt", {}, term), ...rest.map((text) => element("dd", {}, text)));
  fill(list, rows, () => rows.map(row));
}

/**
 * Mark the link of a menu that leads to where we are.
 * @param {HTMLElement} menu
 * @param {string} hash
 */
export function markCurrent(menu, hash) {
  for (const link of menu.querySelectorAll("a"))
    link.ariaCurrent = `${link.hash}/`.startsWith(`${hash}/`) ? "page" : null;
}

/**
 * The head and the body of a table whose columns after the first hold numbers.
 * @param {string[]} headings
 * @param {string[][]} rows
 */
export function tableParts(headings, rows) {
  const line = (/** @type {"th" | "td"} */ tag, /** @type {string[]} */ [first, ...rest]) =>
    element(
      "tr",
      {},
      element(tag, {}, first),
      ...rest.map((text) => element(tag, { class: "number" }, text)),
    );
  return [
    element("thead", {}, line("th", headings)),
    element("tbody", {}, ...rows.map((row) => line("td", row))),
  ];
}
