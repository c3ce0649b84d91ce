// The fields of the set-up page, and the keys of the draft behind them.

import { byId, field, setText } from "../dom.js";
import { showValue } from "../parts/fields.js";

/**
 * Let a field change a key of the draft, which then counts as chosen.
 * @param {string} id
 * @param {string} key
 * @param {string | null} setting
 * @param {Setup.Edit} edit
 */
export function bind(id, key, setting, edit) {
  field(id).onchange = () => {
    const value = field(id).value.trim();
    edit((draft) => {
      Object.assign(draft, { [key]: value });
      if (setting) draft.chosen.push(setting);
    });
  };
}

/**
 * @param {string} id
 * @param {string} value
 */
export const setValue = (id, value) => showValue(field(id), value);

/**
 * A quantity in the unit that stands beside its field shows as a bare number.
 * @param {string} id
 * @param {string} quantity
 * @param {string} unit
 */
export const setQuantity = (id, quantity, unit) =>
  setValue(id, quantity.endsWith(` ${unit}`) ? quantity.slice(0, -unit.length - 1) : quantity);

/**
 * @param {string} id
 * @param {Setup.Draft} draft
 * @param {Record<string, string>} settings With the name of each.
 */
export function showDoubts(id, draft, settings) {
  const doubts = Object.entries(settings).filter(([key]) => draft.doubts[key]);
  const text = doubts.map(([key, name]) => `${name} is a guess: ${draft.doubts[key]}.`);
  setText(byId(id), text.join(" "));
}
