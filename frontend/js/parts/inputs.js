// The table of what Kα depends on, for set-up and for the settings.

import { element, fill } from "../dom.js";
import { words } from "../format.js";
import { roleOf, unitName } from "../setup/roles.js";
import { numberField, showValue } from "./fields.js";

const MAX_INPUTS = 4;
/** @type {Record<string, Omit<Input, "signal" | "points">>} What the model works out, with usual ranges. */
const DERIVED = {
  superheat: { unit: "K", range: [1, 12] },
  superheat_enthalpy: { unit: "kJ/kg", range: [1, 12] },
  temperature_difference: { unit: "K", range: [2, 25] },
  run_time: { unit: "min", range: [0, 90] },
};

/** @typedef {{unit: string, seen: number[]}} Candidate A measured signal, and values that it had. */
/** @typedef {(change: (inputs: Input[]) => void) => void} EditInputs */

/** @param {string} signal */
export const titleOf = (signal) => words(roleOf(signal).title);

/**
 * @param {HTMLElement} body A table's, with the columns: name, from, to, unit, points, and a button.
 * @param {HTMLInputElement | HTMLSelectElement} adding The menu of further inputs.
 * @param {Input[]} inputs
 * @param {Map<string, Candidate>} measured
 * @param {EditInputs} edit
 */
export function showInputs(body, adding, inputs, measured, edit) {
  const shape = inputs.map(({ signal, unit }) => [signal, unit]);
  fill(body, shape, () => inputs.map((input, index) => inputRow(input, index, edit)));
  const values = inputs.flatMap(({ range, points }) => [...range, points]);
  for (const [index, box] of body.querySelectorAll("input").entries())
    showValue(box, `${values[index]}`);
  const free = [...new Set([...measured.keys(), ...Object.keys(DERIVED)])].filter(
    (name) => !inputs.some((input) => input.signal === name),
  );
  fill(adding, free, () => [
    element("option", { value: "" }, "Add an input"),
    ...free.map((value) => element("option", { value }, titleOf(value))),
  ]);
  adding.disabled = inputs.length >= MAX_INPUTS;
  adding.onchange = () => {
    const added = newInput(adding.value, measured.get(adding.value));
    adding.value = "";
    edit((edited) => edited.push(added));
  };
}

/**
 * @param {Input} input
 * @param {number} index
 * @param {EditInputs} edit
 */
function inputRow({ signal, unit }, index, edit) {
  const title = titleOf(signal);
  const [from, to] = ["from", "to"].map((word, end) =>
    numberField({ id: `range-${index}-${end}`, "aria-label": `${title} ${word}` }, (value) =>
      edit((inputs) => {
        inputs[index].range[end] = value;
      }),
    ),
  );
  const points = numberField({ "aria-label": `${title} points` }, (value) =>
    edit((inputs) => {
      inputs[index].points = value;
    }),
  );
  const remove = element("button", { type: "button", class: "quiet small" }, "Remove");
  remove.onclick = () => edit((inputs) => inputs.splice(index, 1));
  const cells = [title, from, to, unitName(unit ?? ""), points, remove];
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

/**
 * Over the values that have been seen, and a little more.
 * @param {string} signal
 * @param {Candidate | undefined} candidate
 * @returns {Input}
 */
function newInput(signal, candidate) {
  if (!candidate) return { signal, ...structuredClone(DERIVED[signal]), points: 5 };
  const seen = candidate.seen.length ? candidate.seen : [0];
  const [low, high] = [Math.min(...seen), Math.max(...seen)];
  const margin = Math.max(0.1 * (high - low), 0.02 * Math.abs(high)) || 1;
  const round = (/** @type {number} */ value) => Number(value.toPrecision(3));
  const range = /** @type {[number, number]} */ ([round(low - margin), round(high + margin)]);
  return { signal, unit: candidate.unit, range, points: 4 };
}
