// The viewer's choice of units. It changes what this browser shows, and nothing in the rig or its map.

const KEY = "kalpha-units";
const PSI = 6894.757293168; // Pa
const POUND = 0.45359237; // kg
const BTU = 1055.05585262; // J
const GALLON = 3.785411784; // L

/** @typedef {{unit: string, factor: number, offset?: number}} Conversion */

/** @type {(unit: string, size: number, sizes: Record<string, number>) => [string, Conversion][]} */
const to = (unit, size, sizes) =>
  Object.entries(sizes).map(([from, each]) => [from, { unit, factor: each / size }]);

const FAHRENHEIT = { unit: "°F", factor: 1.8, offset: 32 };
const PASCALS = { Pa: 1, hPa: 100, mbar: 100, kPa: 1e3, bar: 1e5, MPa: 1e6 };
/** @type {Map<string, Conversion>} */
const US = new Map([
  ["degC", FAHRENHEIT],
  ["°C", FAHRENHEIT],
  ...to("°F", 1 / 1.8, { K: 1 }),
  ...["", "a", "g"].flatMap((zero) =>
    to(`psi${zero}`, PSI, PASCALS).map(
      /** @returns {[string, Conversion]} */ ([from, psi]) => [from + zero, psi],
    ),
  ),
  ...to("Btu/h", BTU / 3600, { W: 1, kW: 1e3 }),
  ...to("Btu/(h·°F)", (1.8 * BTU) / 3600, { "W/K": 1, "kW/K": 1e3 }),
  ...to("Btu/lb", BTU / POUND, { "J/kg": 1, "kJ/kg": 1e3 }),
  ...to("lb/h", POUND / 3600, { "kg/s": 1, "g/s": 1e-3, "kg/min": 1 / 60, "kg/h": 1 / 3600 }),
  ...to("gal/min", GALLON, { "L/min": 1, "L/s": 60, "L/h": 1 / 60, "m^3/h": 1e3 / 60 }),
]);

function stored() {
  try {
    return localStorage.getItem(KEY);
  } catch {
    return null; // storage is switched off
  }
}

export const showsUsUnits = stored() === "us";

/**
 * The page loads anew, since plots hold their axes' ranges.
 * @param {HTMLInputElement} select
 */
export function connectUnits(select) {
  select.value = showsUsUnits ? "us" : "rig";
  select.addEventListener("change", () => {
    localStorage.setItem(KEY, select.value);
    location.reload();
  });
}

/**
 * "K" is a difference, such as superheat. "W" and "kW" are heat. An unknown unit stays as it is.
 * @param {number} value
 * @param {string} unit
 */
export function inViewUnits(value, unit) {
  const wanted = showsUsUnits && US.get(unit);
  return wanted
    ? { value: value * wanted.factor + (wanted.offset ?? 0), unit: wanted.unit }
    : { value, unit };
}

/**
 * As `inViewUnits`, for a rig's signal. Its name tells a temperature from a difference, and
 * electrical power from heat.
 * @param {string} name
 * @param {number} value
 * @param {string} unit
 */
export function signalInViewUnits(name, value, unit) {
  if (showsUsUnits && unit === "K" && name.endsWith("temperature"))
    return inViewUnits(value - 273.15, "°C");
  const isAmbiguous = unit === "K" ? !/superheat|subcool/.test(name) : /^k?W$/.test(unit);
  return isAmbiguous ? { value, unit } : inViewUnits(value, unit);
}
