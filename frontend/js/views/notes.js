// An operator's note on the time axis.

import { call, rigPath } from "../api.js";
import { element } from "../dom.js";
import { localTime } from "../format.js";
import { ask, attempt } from "../notices.js";

/**
 * @param {string} rig
 * @param {number} seconds The time to offer.
 */
export async function addNote(rig, seconds) {
  const text = element("input", {
    required: "",
    maxlength: "500",
    placeholder: "Fan to 80 %",
    autocomplete: "off",
  });
  const time = element("input", { type: "datetime-local", step: "1", required: "" });
  time.value = localTime(new Date(1000 * seconds))
    .slice(0, 19)
    .replace(" ", "T");
  const offered = time.value;
  const fields = [element("label", {}, "Note", text), element("label", {}, "At", time)];
  while (await ask("Add a note", [...fields, "It goes into the event log, for good."], "Add")) {
    // An hour occurs twice when the clocks go back, so a time that was left alone is not read back.
    const at = time.value === offered ? seconds : new Date(time.value).getTime() / 1000;
    let added = false;
    await attempt("The note was not added.", async () => {
      await call("POST", `${rigPath(rig)}/notes`, { text: text.value, time: at });
      added = true;
    });
    if (added) return;
  }
}
