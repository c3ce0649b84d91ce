// Fields that take numbers as people type them.

import { element } from "../dom.js";

/**
 * With a decimal point or a decimal comma. NaN for anything else, and for "1,500", which is either.
 * @param {string} text
 */
export function typedNumber(text) {
  const plain = text.trim().replace("−", "-");
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(plain)) return Number.NaN;
  const number = plain.replace(",", ".");
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(number) ? Number(number) : Number.NaN;
}

/**
 * If the field holds none, it is marked as invalid.
 * @param {HTMLInputElement} box
 */
export function numberIn(box) {
  const value = typedNumber(box.value);
  box.setCustomValidity(Number.isFinite(value) ? "" : "Give a number, like 2.5, 2,5 or 1500.");
  return value;
}

/**
 * What is no number stays in the field, marked, and is not passed on.
 * @param {Record<string, string>} attributes
 * @param {(value: number) => void} onChange
 */
export function numberField(attributes, onChange) {
  const box = element("input", { ...attributes, inputmode: "decimal", autocomplete: "off" });
  box.onchange = () => {
    const value = numberIn(box);
    if (box.reportValidity()) onChange(value);
  };
  return box;
}

/**
 * Leaves alone what the user is typing, or has yet to correct.
 * @param {HTMLInputElement | HTMLSelectElement} input
 * @param {string} value
 */
export function showValue(input, value) {
  const isTyping = input === document.activeElement && input.value !== input.dataset.shown;
  if (!isTyping && (input.validity.valid || value !== input.dataset.shown)) {
    input.value = value;
    input.setCustomValidity("");
  }
  input.dataset.shown = value;
}
