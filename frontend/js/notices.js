// Things that need attention, each saying what to do next.

import { byId, element, setText } from "./dom.js";

/** @type {Map<string, HTMLElement>} */
const shown = new Map();

/**
 * Show, change or (with empty text) remove the notice on a topic.
 * @param {string} topic
 * @param {"idle" | "warn" | "bad"} tone
 * @param {string} text
 */
export function notice(topic, tone, text) {
  const node = shown.get(topic) ?? element("p", { class: "notice" });
  shown.set(topic, node);
  node.dataset.tone = tone;
  setText(node, text);
  if (!text) node.remove();
  else if (!node.isConnected) byId("notices").append(node);
}

let toastTimer = 0;

/**
 * Run what the user asked for, and say how it went. A failure stays until it is dismissed.
 * @param {string} failure
 * @param {() => Promise<string | void>} action It may return what to say.
 */
export async function attempt(failure, action) {
  try {
    const said = await action();
    if (said) toast("good", said);
  } catch (error) {
    toast("bad", `${failure} ${error instanceof Error ? error.message : error}`);
  }
}

/**
 * @param {"good" | "warn" | "bad"} tone
 * @param {string} text
 */
export function toast(tone, text) {
  const clear = () => byId("toast").replaceChildren();
  const dismiss = element("button", { type: "button", class: "small" }, "Dismiss");
  dismiss.addEventListener("click", clear);
  byId("toast").replaceChildren(
    element("div", { class: "notice", "data-tone": tone }, element("p", {}, text), dismiss),
  );
  clearTimeout(toastTimer);
  if (tone === "good") toastTimer = setTimeout(clear, 6000);
}

/**
 * Ask before something changes the rig or the map.
 * @param {string} question
 * @param {(string | Node)[]} consequences
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function ask(question, consequences, verb) {
  const dialog = /** @type {HTMLDialogElement} */ (byId("ask"));
  setText(byId("ask-title"), question);
  setText(byId("ask-yes"), verb);
  byId("ask-body").replaceChildren(
    ...consequences.map((part) => (part instanceof Node ? part : element("p", {}, part))),
  );
  byId("ask-no").onclick = () => dialog.close();
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === "yes");
  });
}
