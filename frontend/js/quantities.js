// A map's inputs and its conductance, in the units that the viewer chose.

import { axisLabel, signalText } from "./format.js";
import { inViewUnits, signalInViewUnits } from "./units.js";

/** @typedef {{signal: string, unit: string}} Named */

/** @type {(named: Named, value: number) => number} */
export const shownValue = ({ signal, unit }, value) => signalInViewUnits(signal, value, unit).value;

/** @param {Named} named */
export const shownLabel = ({ signal, unit }) =>
  axisLabel({ signal, unit: signalInViewUnits(signal, 0, unit).unit });

/** @param {Named} named */
export const isSuperheat = ({ signal }) => ["superheat", "superheat_enthalpy"].includes(signal);

/** @param {number} kelvin */
export function superheatText(kelvin) {
  const { value, unit } = inViewUnits(kelvin, "K");
  return signalText(value, unit);
}

/**
 * α A Kα.
 * @param {Surface} surface
 * @param {number} kalpha
 */
export function conductanceText({ conductance }, kalpha) {
  const { value, unit } = inViewUnits(conductance * kalpha, "W/K");
  return `${value.toFixed(value < 100 ? 1 : 0)} ${unit}`;
}
