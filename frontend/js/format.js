// Numbers and names as people read them.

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

/** @param {{signal: string, unit: string}} axis */
export const axisLabel = (axis) => words(axis.signal) + (axis.unit ? ` (${axis.unit})` : "");

/**
 * With as many decimals as the input's range deserves, so that the width holds still.
 * @param {number} value
 * @param {Input} input
 */
export function inputValue(value, input) {
  const decimals = 2 - Math.floor(Math.log10(input.range[1] - input.range[0]));
  return `${value.toFixed(Math.min(Math.max(decimals, 0), 8))} ${input.unit}`.trim();
}

/**
 * Local time in a form that sorts, and that plotly.js takes as it stands.
 * @param {Date} date
 */
export function localTime(date) {
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60000);
  return shifted.toISOString().slice(0, -1).replace("T", " ");
}
