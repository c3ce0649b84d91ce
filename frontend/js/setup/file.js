// The last step: the map's sizes and ranges, and the file as it will be written.

import { byId, element, field, fill, setText } from "../dom.js";
import { showInputs } from "../parts/inputs.js";
import { verdict } from "./circuit.js";
import { inWords } from "./roles.js";
import { bind, setQuantity, setValue, showDoubts } from "./typing.js";

/** @param {Setup.Edit} edit */
export function startFile(edit) {
  bind("rig-title", "title", null, edit);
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
  field("follow").onchange = () => {
    const { checked } = field("follow");
    edit((draft) => {
      draft.follow = checked;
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
  const cycleUnit = source.is_live ? "ms" : "s";
  setQuantity("cycle", draft.cycle, cycleUnit);
  setQuantity("area", draft.area, "m^2");
  setQuantity("alpha", draft.alpha, "W/m^2/K");
  setValue("rig-title", draft.title || draft.rig);
  byId("rig-key").hidden = [draft.rig, ""].includes(draft.title);
  setText(byId("rig-key"), `In addresses and file names, the rig is ${draft.rig}.`);
  byId("follow-field").hidden = !source.may_follow || draft.steady_rows;
  field("follow").checked = draft.follow;
  field("rig-title").disabled = start.exists;
  setText(
    byId("cycle-name"),
    `${source.is_live ? "PLC's cycle" : "Time between rows"}, ${cycleUnit}`,
  );
  byId("steady-field").hidden = goesLive(work);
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
  showDoubts("map-doubts", draft, {
    sizes: "The size",
    inputs: "A range",
    limits: "The compressor's range",
  });
  showInputs(byId("inputs"), field("add-input"), draft.inputs, measured(work), (change) =>
    edit((edited) => {
      change(edited.inputs);
      for (const input of edited.inputs) input.points = Math.round(input.points);
      edited.chosen.push("inputs");
    }),
  );
  const [tone, headline] = verdict(check);
  byId("file-verdict").dataset.tone = tone;
  const guessed = check.guesses.length ? `Under Signals: ${check.guesses.join(", ")}.` : "";
  const why = [check.incomplete, ...check.findings, ...check.unusual, guessed].join(" ");
  setText(byId("file-verdict"), inWords(`${headline}. ${why}`));
  setText(byId("file-name"), start.file);
  if (field("text").value !== work.text) field("text").value = work.text;
  setText(byId("save"), goesLive(work) ? "Save and start learning" : "Save and replay the log");
  field("save").disabled = Boolean(check.incomplete);
}

/**
 * Whether saving ends in the dashboard.
 * @param {Setup.Work} work
 */
export const goesLive = ({ source, draft }) => source.is_live || draft.follow;

/**
 * The signals that can be inputs, with the values that have been seen.
 * @param {Setup.Work} work
 */
function measured({ draft, tags }) {
  const signals = Object.entries(draft.signals).filter(([name, c]) => c.tag && name !== "time");
  return new Map(
    signals.map(([name, { tag, unit, scale, offset }]) => {
      const raw = tags.get(tag ?? "")?.plot.filter((value) => value !== null) ?? [];
      return [name, { unit, seen: raw.map((value) => value * scale + offset) }];
    }),
  );
}
