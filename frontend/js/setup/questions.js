// The second step: what the user knows of the rig, asked once for all tags.

import { byId, field, setText } from "../dom.js";
import { numberIn } from "../parts/fields.js";
import { onSubmit } from "./tasks.js";

const KEPT = "kalpha-setup-answers";
const form = () => /** @type {HTMLFormElement} */ (byId("questions"));
const typed = () =>
  /** @type {Record<string, string>} */ (Object.fromEntries(new FormData(form())));

let isLive = false;

/** @param {(refrigerant: string, answers: Setup.Answers) => void} answered */
export function startQuestions(answered) {
  form().oninput = () => {
    sessionStorage.setItem(KEPT, JSON.stringify(typed())); // a reload keeps half a form too
    showLimits();
  };
  onSubmit("questions", () => {
    const { refrigerant, units, pressures, whole_numbers, lowest, highest, speed_unit } = typed();
    let compressor = null;
    if (lowest || highest) {
      const [min, max] = [numberIn(field("lowest")), numberIn(field("highest"))];
      if (min < 0 || max <= min)
        field("highest").setCustomValidity("Give the lowest speed first, and then the highest.");
      if (!form().reportValidity()) return;
      compressor = { min, max, unit: speed_unit };
    }
    answered(refrigerant.trim(), {
      units: units === "unknown" ? null : units,
      pressures: pressures === "unknown" ? null : pressures,
      whole_numbers: Number(whole_numbers) || null,
      compressor,
    });
  });
}

/**
 * With the answers so far: the draft's, or else what was typed in this tab.
 * @param {Setup.Opened} source
 */
export function showQuestions({ draft, tags, is_live }) {
  isLive = is_live;
  const { compressor, ...others } = draft.answers;
  const limits = compressor && {
    lowest: compressor.min,
    highest: compressor.max,
    speed_unit: compressor.unit,
  };
  const known = Object.entries({ refrigerant: draft.refrigerant, ...others, ...limits });
  const kept = Object.entries(JSON.parse(sessionStorage.getItem(KEPT) ?? "{}"));
  for (const [name, value] of [...kept, ...known.filter(([, value]) => value || value === 0)]) {
    /** @type {HTMLInputElement} */ (form().elements.namedItem(name)).value = `${value}`;
  }
  const hasWholeNumbers = tags.some((tag) => tag.is_whole && !tag.rises);
  byId("whole-numbers").hidden = field("whole-numbers").disabled = !hasWholeNumbers;
  setText(
    byId("limits-help"),
    is_live
      ? "In the unit that the PLC shows. The map covers this range, and learning pauses outside it."
      : "Leave it empty, and the map covers the speeds that are in the log.",
  );
  showLimits();
}

function showLimits() {
  for (const box of [field("lowest"), field("highest")]) {
    box.disabled = !field("speed-unit").value;
    box.required = isLive;
    box.setCustomValidity("");
  }
}

/** @param {Setup.Draft} draft */
export function answersInWords({ refrigerant, answers }) {
  const { units, pressures, whole_numbers, compressor } = answers;
  return [
    refrigerant,
    units === "us" ? "US units" : units,
    pressures,
    whole_numbers && whole_numbers !== 1 && `whole numbers × ${whole_numbers}`,
    compressor && `${compressor.min} to ${compressor.max} ${compressor.unit}`,
  ]
    .filter(Boolean)
    .join(" · ");
}
