// Requests that the user waits for, and what comes of them.

import { byId, setText } from "../dom.js";

let queue = Promise.resolve();
let waiting = 0;

export const isBusy = () => waiting > 0;

/** @param {unknown} error */
export function complain(error) {
  setText(byId("problem"), error instanceof Error ? error.message : "");
}

/**
 * Run one after another, so that each edit starts from the draft that the last one left.
 * @param {string} doing
 * @param {() => Promise<void>} task
 */
export function run(doing, task) {
  waiting += 1;
  document.body.ariaBusy = "true";
  queue = queue.then(async () => {
    complain(null);
    setText(byId("busy"), `${doing}…`);
    await task().catch(complain);
    setText(byId("busy"), "");
    waiting -= 1;
    document.body.ariaBusy = `${isBusy()}`;
  });
}

/**
 * @param {string} id
 * @param {() => void} handle
 */
export function onSubmit(id, handle) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    handle();
  });
}
