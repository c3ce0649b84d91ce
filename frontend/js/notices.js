// Things that need attention, each saying what to do next.

import { byId, element, setText } from "./dom.js";

/** @type {Map<string, HTMLElement>} */
const shown = new Map();

/**
 * Show, change or (with empty text) remove the notice on a topic.
 * @param {string} topic
 * @param {"warn" | "bad"} tone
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

/**
 * Run what the user asked for, and say so if it fails.
 * @param {string} failure
 * @param {() => Promise<unknown>} action
 */
export async function attempt(failure, action) {
  try {
    await action();
    notice(failure, "bad", "");
  } catch (error) {
    notice(failure, "bad", `${failure} ${error instanceof Error ? error.message : error}`);
  }
}
