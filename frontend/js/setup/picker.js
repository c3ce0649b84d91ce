// Search the tags for the selected signal, and set its unit.

import { byId, element, field, fill, setText } from "../dom.js";
import { numberIn } from "../parts/fields.js";
import { showTags } from "../parts/tags.js";
import { roleOf, unitName } from "./roles.js";
import { setValue } from "./typing.js";

/** @type {Setup.Tag[]} */
let listed = [];

/** The tags whose values are on show. */
export const listedTags = () => listed.map((tag) => tag.name);

/**
 * @param {Setup.Work} work
 * @param {Setup.Edit} edit
 * @param {(role: string) => void} moveOn Called once a tag has been picked, confirmed or refused.
 */
export function showPicker(work, edit, moveOn) {
  const { role, draft, tags } = work;
  const choice = draft.signals[role];
  const current = choice?.state === "open" ? null : (choice?.tag ?? null);
  const choose = (/** @type {Partial<Setup.Choice>} */ change) =>
    edit(
      (edited) => assign(edited, role, change),
      () => change.unit_by === "correction" || moveOn(role),
    );
  setText(byId("role"), roleOf(role).title);
  setText(byId("role-help"), roleOf(role).help);
  const mark = choice?.state === "open" ? "Open" : "Guess";
  setText(byId("role-doubt"), choice?.doubt ? `${mark}: ${choice.doubt}.` : "");
  showReading(role, choice, choose);

  const search = field("search");
  search.placeholder = `Search ${tags.size} ${work.source.is_live ? "tags" : "columns"}`;
  search.oninput = () => showPicker(work, edit, moveOn);
  listed = showTags(byId("tags"), byId("more-tags"), [...tags.values()], {
    search: search.value,
    current,
    likely: [choice?.tag, ...(choice?.others ?? [])],
    kind: roleOf(role).kind,
    onPick: ({ name }) => {
      if (name !== current)
        choose({ tag: name, unit: "", scale: 1, offset: 0, unit_by: "proposal" });
    },
  });
}

/**
 * @param {Setup.Draft} draft
 * @param {string} role
 * @param {Partial<Setup.Choice>} change
 */
function assign(draft, role, change) {
  const before = draft.signals[role] ?? {};
  draft.signals[role] = { ...before, ...change, state: "chosen", doubt: "" };
  // A tag fills one role, so the one that had it is looked for anew.
  for (const [other, { tag }] of Object.entries(draft.signals))
    if (change.tag && tag === change.tag && other !== role) delete draft.signals[other];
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
  byId("unit").onchange = () => choose({ unit: field("unit").value, unit_by: "correction" });
  byId("scale").onchange = () => {
    const scale = numberIn(field("scale"));
    if (scale === 0) field("scale").setCustomValidity("A scale cannot be 0.");
    if (field("scale").reportValidity()) choose({ scale, unit_by: "correction" });
  };
  byId("confirm").onclick = () => choose({ unit, unit_by: "confirmation" });
  byId("none").onclick = () => choose({ tag: null, unit: "" });
}
