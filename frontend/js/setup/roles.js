// The signals that the model knows: their words, their units, and their places on the drawing.

const TEMPERATURE = ["degC", "K", "degF"];
const PRESSURE = ["bar", "kPa", "MPa", "Pa", "mbar", "psi"].flatMap((u) => [`${u}a`, `${u}g`]);
const MASS_FLOW = ["kg/s", "g/s", "kg/h", "kg/min", "lb/min", "lb/h"];
const WATER_FLOW = ["L/min", "L/s", "L/h", "m^3/h", "m^3/s", "gal/min", ...MASS_FLOW];

/**
 * @typedef {object} Role
 * @property {string} title
 * @property {string} help
 * @property {string} kind Of the tags that are listed first.
 * @property {string[]} units
 * @property {number[]} [at] Its box's centre, and then the point that it measures.
 */

const temperature = { kind: "temperature", units: TEMPERATURE };
const pressure = { kind: "pressure", units: PRESSURE };
const flow = { kind: "mass flow", units: MASS_FLOW };
const sourceFlow = {
  title: "Source flow",
  help: "The water or brine through the evaporator.",
  kind: "volume flow",
  units: WATER_FLOW,
};
const water = {
  title: "Water flow",
  help: "Through the condenser.",
  kind: "volume flow",
  units: WATER_FLOW,
  at: [400, 32, 400, 87],
};

/** @type {Record<string, Role>} */
export const ROLES = {
  evaporator_pressure: {
    ...pressure,
    title: "Evaporator pressure",
    help: "At its outlet, or in the suction line. Gauge for absolute can move Kα by a quarter.",
    at: [400, 243, 400, 287],
  },
  outlet_temperature: {
    ...temperature,
    title: "Outlet temperature",
    help: "The refrigerant after the evaporator, before any heat exchanger or warm pipe.",
    at: [710, 345, 560, 305],
  },
  source_temperature: {
    ...temperature,
    title: "Source temperature",
    help: "The air, water or brine that goes into the evaporator.",
    at: [400, 370, 400, 323],
  },
  liquid_temperature: {
    ...temperature,
    title: "Liquid temperature",
    help: "The refrigerant just before the expansion valve.",
    at: [90, 180, 210, 165],
  },
  condenser_pressure: {
    ...pressure,
    title: "Condenser pressure",
    help: "With it, kalpha sees when the liquid line holds vapour.",
    at: [400, 167, 400, 123],
  },
  evaporation_temperature: {
    ...temperature,
    title: "Evaporation temp.",
    help: "The dew point, as a controller shows it. It can stand in for the evaporator's pressure.",
    at: [90, 345, 240, 305],
  },
  compressor: {
    title: "Compressor",
    help: "Its speed, or else its power or load. The map runs along it.",
    kind: "speed",
    units: ["Hz", "rpm", "%", "kW", "W", "A"],
    at: [710, 190, 614, 202],
  },
  mass_flow: {
    ...flow,
    title: "Mass flow",
    help: "Of the refrigerant, or the liquid's volume flow. Without a meter, choose another way above.",
    units: [...MASS_FLOW, "L/h", "L/min", "gal/min"],
    at: [90, 112, 210, 125],
  },
  valve_mass_flow: {
    ...flow,
    title: "Mass flow, valve",
    help: "Of the refrigerant into the evaporator.",
    at: [90, 112, 210, 125],
  },
  compressor_mass_flow: {
    ...flow,
    title: "Mass flow, suction",
    help: "Of the refrigerant out of the evaporator.",
    at: [710, 268, 590, 268],
  },
  discharge_temperature: {
    ...temperature,
    title: "Discharge temp.",
    help: "The hot gas that goes into the condenser.",
    at: [710, 112, 590, 125],
  },
  condenser_water_inlet_temperature: {
    ...temperature,
    title: "Water in",
    help: "The water that goes into the condenser.",
    at: [205, 32, 335, 87],
  },
  condenser_water_outlet_temperature: {
    ...temperature,
    title: "Water out",
    help: "The water that leaves the condenser.",
    at: [595, 32, 465, 87],
  },
  condenser_water_volume_flow: water,
  condenser_water_mass_flow: water,
  source_volume_flow: sourceFlow,
  source_mass_flow: sourceFlow,
  source_outlet_temperature: {
    ...temperature,
    title: "Source out",
    help: "The water or brine that leaves the evaporator.",
  },
  source_pressure: {
    ...pressure,
    title: "Source pressure",
    help: "Of a fluid that condenses on the evaporator. It stands in if Source temperature has none.",
  },
  electrical_power: {
    title: "Electrical power",
    help: "Of the compressor alone.",
    kind: "power",
    units: ["kW", "W"],
  },
  defrost: { title: "Defrost", help: "Learning pauses while it is not 0.", kind: "", units: [] },
  time: { title: "Time", help: "Of each row.", kind: "", units: ["s", "ms", "min", "h", "day"] },
};

/**
 * @param {string} name
 * @returns {Role}
 */
export const roleOf = (name) =>
  Object.hasOwn(ROLES, name) ? ROLES[name] : { title: name, help: "", kind: "", units: [] };

/**
 * The signals' names in a message, as the drawing has them.
 * @param {string} text
 */
export const inWords = (text) =>
  text.replace(/\b[a-z]+(_[a-z]+)+\b/g, (name) =>
    name in ROLES ? name.replaceAll("_", " ") : name,
  );

/** @param {string} unit */
export function unitName(unit) {
  const [, plain, zero] = unit.match(/^(m?bar|psi|[kM]?Pa)([ag])$/) ?? [];
  if (plain) return `${plain} ${zero === "g" ? "gauge" : "absolute"}`;
  return unit.replace("deg", "°").replace("^3", "³");
}

/**
 * @param {number | null | undefined} value
 * @param {string} unit
 */
export function reading(value, unit) {
  const number = typeof value === "number" ? `${Number(value.toPrecision(4))}` : "no value";
  return `${number} ${unitName(unit)}`.trim();
}
