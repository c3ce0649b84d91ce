// The third step: the map's sizes and ranges, and the file as it will be written.

import { byId, element, field, fill, setText } from "../dom.js";
import { bind, setValue, showDoubts, verdict } from "./circuit.js";
import { inWords, roleOf } from "./roles.js";

const MAX_INPUTS = 4;
/** What the model works out, with a unit and a usual range. */
const DERIVED = {
  superheat: { unit: "K", range: [1, 12] },
  superheat_enthalpy: { unit: "kJ/kg", range: [1, 12] },
  temperature_difference: { unit: "K", range: [2, 25] },
  run_time: { unit: "min", range: [0, 90] },
};

/** @param {Setup.Edit} edit */
export function startFile(edit) {
  bind("rig-title", "rig", null, edit);
  bind("cycle", "cycle", "cycle", edit);
  bind("counter", "counter", "counter", edit);
  bind("area", "area", "sizes", edit);
  bind("alpha", "alpha", "sizes", edit);
  field("steady-rows").onchange = () => {
    const { checked } = field("steady-rows");
    edit((draft) => {
      draft.steady_rows = checked;
      draft.chosen.push("steady_rows");
    });
  };
  byId("propose-again").onclick = () =>
    edit((draft) => {
      draft.chosen = draft.chosen.filter((setting) => !["sizes", "inputs"].includes(setting));
    });
}

/**
 * @param {Setup.Work} work
 * @param {Setup.Start} start
 * @param {Setup.Edit} edit
 */
export function showFile(work, start, edit) {
  const { draft, source, check } = work;
  for (const key of /** @type {const} */ (["cycle", "area", "alpha"])) setValue(key, draft[key]);
  setValue("rig-title", draft.rig);
  field("rig-title").disabled = start.exists;
  setText(byId("cycle-name"), source.is_live ? "PLC's cycle" : "Time between rows");
  byId("steady-field").hidden = source.is_live;
  field("steady-rows").checked = draft.steady_rows;
  byId("cycle-field").hidden = draft.steady_rows && !source.is_live;
  byId("counter-field").hidden = !source.is_live;
  const counters = source.tags.filter((tag) => tag.rises || tag.name === draft.counter);
  const names = ["", ...counters.map((tag) => tag.name)];
  fill(byId("counter"), names, () =>
    names.map((value) => element("option", { value }, value || "None")),
  );
  setValue("counter", draft.counter ?? "");
  showDoubts("timing-doubts", draft, {
    steady_rows: "That each row is a test point",
    cycle: "The cycle",
    counter: "The counter",
  });
  setText(byId("gains"), draft.chosen.includes("inputs") ? "" : draft.gains.join(" "));
  showDoubts("map-doubts", draft, { sizes: "The size", inputs: "Each range" });
  showInputs(work, (change) =>
    edit((edited) => {
      change(edited);
      edited.chosen.push("inputs");
    }),
  );
  const [tone, headline] = verdict(check);
  byId("file-verdict").dataset.tone = tone;
  const why = [check.incomplete, ...check.findings, ...check.unusual].join(" ");
  setText(byId("file-verdict"), inWords(`${headline}. ${why}`));
  setText(byId("file-name"), start.file);
  if (field("text").value !== work.text) field("text").value = work.text;
  setText(byId("save"), source.is_live ? "Save and start learning" : "Save and replay the log");
  field("save").disabled = Boolean(check.incomplete);
}

/**
 * @param {Setup.Work} work
 * @param {Setup.Edit} edit
 */
function showInputs(work, edit) {
  const { inputs, signals } = work.draft;
  const shape = inputs.map(({ signal, unit }) => [signal, unit]);
  fill(byId("inputs"), shape, () => inputs.map((input, index) => inputRow(input, index, edit)));
  for (const [index, { range }] of inputs.entries()) {
    for (const end of [0, 1]) setValue(`range-${index}-${end}`, `${range[end]}`);
  }
  const measured = Object.keys(signals).filter((name) => signals[name].tag && name !== "time");
  const free = [...measured, ...Object.keys(DERIVED)].filter(
    (name) => !inputs.some((input) => input.signal === name),
  );
  const adding = field("add-input");
  fill(adding, free, () => [
    element("option", { value: "" }, "Add an input"),
    ...free.map((value) => element("option", { value }, titleOf(value))),
  ]);
  adding.disabled = inputs.length >= MAX_INPUTS;
  adding.onchange = () => {
    const added = newInput(work, adding.value);
    adding.value = "";
    edit((draft) => draft.inputs.push(added));
  };
}

/** @param {string} signal */
const titleOf = (signal) =>
  roleOf(signal)
    .title.replaceAll("_", " ")
    .replace(/^./, (c) => c.toUpperCase());

/**
 * @param {Setup.Input} input
 * @param {number} index
 * @param {Setup.Edit} edit
 */
function inputRow({ signal, unit }, index, edit) {
  const ends = ["from", "to"].map((word, end) => {
    const label = `${titleOf(signal)} ${word}`;
    const attributes = { id: `range-${index}-${end}`, type: "number", step: "any" };
    const box = element("input", { ...attributes, "aria-label": label });
    box.onchange = () => {
      const value = box.valueAsNumber;
      edit((draft) => {
        if (Number.isFinite(value)) draft.inputs[index].range[end] = value;
      });
    };
    return box;
  });
  const remove = element("button", { type: "button", class: "quiet small" }, "Remove");
  remove.onclick = () => edit((draft) => draft.inputs.splice(index, 1));
  const cells = [titleOf(signal), ...ends, unit, remove];
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

/**
 * Over the values that have been seen, and a little more.
 * @param {Setup.Work} work
 * @param {string} signal
 * @returns {Setup.Input}
 */
function newInput(work, signal) {
  const choice = work.draft.signals[signal];
  if (!choice) {
    const { unit, range } = DERIVED[/** @type {keyof typeof DERIVED} */ (signal)];
    return { signal, unit, range: [range[0], range[1]], points: 5 };
  }
  const plot = work.tags.get(choice.tag ?? "")?.plot ?? [];
  const seen = plot.flatMap((value) =>
    value === null ? [] : [value * choice.scale + choice.offset],
  );
  const [low, high] = [Math.min(...seen), Math.max(...seen)];
  const margin = Math.max(0.1 * (high - low), 0.02 * Math.abs(high)) || 1;
  const round = (/** @type {number} */ value) => Number(value.toPrecision(3));
  return {
    signal,
    unit: choice.unit,
    range: [round(low - margin), round(high + margin)],
    points: 4,
  };
}
