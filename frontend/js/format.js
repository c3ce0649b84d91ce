// Numbers and names as people read them.

import { ends } from "./mesh.js";
import { signalInViewUnits } from "./units.js";

/** @param {number} value */
export const count = (value) => value.toLocaleString("en");

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** @param {string} name */
export function words(name) {
  const text = name.replaceAll("_", " ");
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {string} unit */
export const unitText = (unit) => unit.replace(/^deg ?([CF])$/, "°$1");

/**
 * With three or four digits.
 * @param {number} value
 * @param {string} unit
 */
export function signalText(value, unit) {
  const size = Math.abs(value);
  const decimals =
    size >= 1000 ? 0 : size >= 20 || /^(deg|°|K$)/.test(unit) ? 1 : size >= 1 ? 2 : 4;
  return `${value.toFixed(decimals).replace("-", "−")} ${unitText(unit)}`.trim();
}

/** @param {{signal: string, unit: string}} axis */
export const axisLabel = (axis) =>
  words(axis.signal) + (axis.unit ? ` (${unitText(axis.unit)})` : "");

/**
 * With as many decimals as the input's range deserves, so that the width holds still.
 * @param {number} value
 * @param {MeshAxis} input
 */
export function inputValue(value, input) {
  const shown = (/** @type {number} */ each) => signalInViewUnits(input.signal, each, input.unit);
  const [lower, upper] = ends(input).map((end) => shown(end).value);
  const decimals = 2 - Math.floor(Math.log10(upper - lower));
  const { value: number, unit } = shown(value);
  return `${number.toFixed(Math.min(Math.max(decimals, 0), 8))} ${unitText(unit)}`.trim();
}

/**
 * Local time in a form that sorts, and that plotly.js takes as it stands.
 * @param {Date} date
 */
export function localTime(date) {
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60000);
  return shifted.toISOString().slice(0, -1).replace("T", " ");
}

/** @param {string} time */
export const when = (time) => localTime(new Date(time)).slice(0, 19);

/** @param {number} share */
export const percent = (share) => `${Math.round(100 * share)} %`;

/**
 * @param {number} value
 * @param {number} decimals
 */
export const signed = (value, decimals) =>
  `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(decimals)}`;

/**
 * With a capital, unless it begins with the name of a signal or a key.
 * @param {string} text
 */
export const sentence = (text) =>
  /^\w*_/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1);

/**
 * @param {number[]} point
 * @param {MeshAxis[]} axes
 */
export const pointText = (point, axes) =>
  axes.map((axis, i) => inputValue(point[i], axis)).join(", ");

// Earlier times are those of a log without dates.
export const isDate = (/** @type {number} */ seconds) => seconds > 1e8;

/** @param {number} seconds Since 1970, or since the start of a log. */
export const moment = (seconds) =>
  isDate(seconds) ? localTime(new Date(1000 * seconds)).slice(0, 16) : `${Math.round(seconds)} s`;
