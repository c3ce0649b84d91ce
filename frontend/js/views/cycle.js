// The heat pump itself: its key figures, its cycle in the diagram, and its circuit.

import { call, rigPath } from "../api.js";
import { byId, element, fill, setText, showFacts } from "../dom.js";
import { signalText } from "../format.js";
import { CORNERS, drawDiagram } from "../plots/diagram.js";
import { Query } from "../query.js";
import { inViewUnits, signalInViewUnits } from "../units.js";

const ZERO_CELSIUS = 273.15;
const PLACES = [
  "After the evaporator",
  "After the compressor",
  "Before the valve",
  "After the valve",
];
/** @type {Cycle} */
const NO_CYCLE = { states: {}, trail: {}, notes: [] };
/** The signals that stand at each place of the circuit's drawing. */
const SENSORS = {
  suction: ["evaporator_pressure", "outlet_temperature", "outlet_enthalpy"],
  discharge: ["condenser_pressure", "discharge_temperature"],
  liquid: ["liquid_temperature", "inlet_enthalpy"],
  inlet: ["evaporation_temperature"],
  compressor: ["compressor", "compressor_mass_flow", "electrical_power"],
  valve: ["valve_mass_flow"],
  circuit: ["mass_flow"],
  source: ["source_temperature"],
  water: ["condenser_water_mass_flow", "condenser_water_volume_flow"],
  "water-in": ["condenser_water_inlet_temperature"],
  "water-out": ["condenser_water_outlet_temperature"],
};

/** @type {(value: number | null | undefined, decimals: number, unit?: string, size?: number) => string} */
function figure(value, decimals, unit = "", size = 1) {
  if (typeof value !== "number") return "–";
  const shown = inViewUnits(value / size, unit);
  // A smaller unit needs fewer decimals for the same precision.
  const fewer = Math.round(Math.log10(inViewUnits(1, unit).value - inViewUnits(0, unit).value));
  const digits = shown.value.toFixed(Math.max(decimals - fewer, 0));
  return `${digits} ${shown.unit}`.trim().replace("-", "−");
}

/** @param {number | null | undefined} kelvin */
const temperature = (kelvin) => figure(kelvin && kelvin - ZERO_CELSIUS, 1, "°C");

/** @param {number | null | undefined} pascals */
const pressure = (pascals) => figure(pascals, 2, "bar", 1e5).replace("psi", "psia");

/**
 * @param {string} rig
 * @param {() => void} redraw
 * @returns {View}
 */
export function cycleView(rig, redraw) {
  /** @type {Query<Diagram>} */
  const diagrams = new Query(redraw);
  /** @type {Query<Cycle>} */
  const cycles = new Query(redraw);
  return ({ status, stale }) => {
    const diagram = diagrams.get(rig, () => call("GET", `${rigPath(rig)}/diagram`), 60);
    const cycle =
      cycles.get(rig, () => call("GET", `${rigPath(rig)}/cycle`), stale ? Infinity : 1) ?? NO_CYCLE;
    showFigures(cycle, status.signals);
    showCircuit(cycle, status.signals);
    showStates(cycle);
    if (diagram) drawDiagram(byId("diagram"), diagram, cycle);
    setText(byId("diagram-fluid"), diagram?.refrigerant ?? "");
    const said =
      status.link === "connected"
        ? "● is measured; ○ and dotted lines are assumed. Orange is the last two minutes."
        : "The cycle appears once data arrive.";
    const failure = stale ? "" : diagrams.failure || cycles.failure;
    setText(byId("diagram-caption"), failure || (diagram ? said : "Working out the diagram."));
  };
}

/**
 * @param {Cycle} cycle
 * @param {Signal[]} signals
 */
function showFigures(cycle, signals) {
  const lacks = (/** @type {string} */ signal) =>
    signals.length && !signals.some(({ name }) => name === signal) ? `Needs ${signal}` : "";
  const [low, high] = [cycle.states.suction, cycle.states.discharge].map((state) =>
    pressure(state?.pressure),
  );
  const kilowatts = (/** @type {number | null | undefined} */ watts) => figure(watts, 2, "kW", 1e3);
  const heats = typeof cycle.heating_cop === "number";
  showFacts(byId("cycle-figures"), [
    [
      "Superheat",
      figure(cycle.superheat, 1, "K"),
      `Dew point ${temperature(cycle.dew_temperature)}`,
    ],
    [
      "Subcooling",
      figure(cycle.subcooling, 1, "K"),
      lacks("condenser_pressure") ||
        (cycle.transcritical
          ? "None: transcritical"
          : `Bubble point ${temperature(cycle.bubble_temperature)}`),
    ],
    [
      "Pressure ratio",
      figure(cycle.pressure_ratio, 2),
      lacks("condenser_pressure") || `${high} over ${low}`,
    ],
    [
      "Cooling capacity",
      kilowatts(cycle.cooling_capacity),
      `At ${figure(cycle.mass_flow, 1, "g/s", 1e-3)}`,
    ],
    [
      "Heating capacity",
      kilowatts(cycle.heating_capacity),
      lacks("discharge_temperature") || lacks("condenser_pressure") || "From the refrigerant",
    ],
    [
      heats ? "COP, heating" : "COP, cooling",
      figure(heats ? cycle.heating_cop : cycle.cooling_cop, 2),
      lacks("electrical_power") ||
        (heats
          ? `Cooling ${figure(cycle.cooling_cop, 2)}`
          : `For ${figure(cycle.electrical_power, 2, "", 1e3)} kW`),
    ],
  ]);
}

/**
 * @param {Cycle} cycle
 * @param {Signal[]} signals
 */
function showCircuit(cycle, signals) {
  setText(byId("circuit-condenser"), cycle.transcritical ? "Gas cooler" : "Condenser");
  for (const [place, names] of Object.entries(SENSORS)) {
    const node = byId(`at-${place}`);
    const texts = names
      .flatMap((name) => signals.filter((signal) => signal.name === name))
      .map(({ name, value, unit, quality }) => {
        if (value === null || quality === "stale") return "–";
        const shown = signalInViewUnits(name, value, unit);
        return signalText(shown.value, shown.unit) + (quality === "good" ? "" : " ?");
      });
    const lead = texts.length && node.dataset.lead ? `${node.dataset.lead} ` : "";
    fill(node, texts, () =>
      texts.map((text, i) => {
        const line = document.createElementNS("http://www.w3.org/2000/svg", "tspan");
        line.setAttribute("x", node.getAttribute("x") ?? "");
        line.setAttribute("dy", i ? "1.25em" : "0");
        line.textContent = lead + text;
        return line;
      }),
    );
  }
}

/** @param {Cycle} cycle */
function showStates({ states, notes }) {
  const rows = CORNERS.map((corner, i) => [
    `${i + 1} ${PLACES[i]}`,
    pressure(states[corner]?.pressure),
    states[corner]?.temperature === null ? "" : temperature(states[corner]?.temperature),
    figure(states[corner]?.enthalpy, 1, "kJ/kg", 1e3),
  ]);
  const assumed = CORNERS.map((corner) => Boolean(states[corner]?.assumed));
  fill(byId("states"), [rows, assumed], () =>
    rows.map(([place, ...values], i) =>
      element(
        "tr",
        assumed[i] ? { class: "assumed" } : {},
        element("td", {}, place),
        ...values.map((text) => element("td", { class: "number" }, text)),
      ),
    ),
  );
  const said = [
    ...CORNERS.flatMap((corner, i) =>
      assumed[i] ? `${i + 1} is assumed. ${states[corner]?.assumed}` : [],
    ),
    ...notes,
  ];
  fill(byId("cycle-notes"), said, () => said.map((text) => element("p", {}, text)));
}
