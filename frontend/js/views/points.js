// The steady points of the live map, as a lab would note them.

import { apiUrl, call, download, rigPath } from "../api.js";
import { byId, fill, setText, tableParts } from "../dom.js";
import { duration, moment, signalText, signed } from "../format.js";
import { attempt } from "../notices.js";
import { shownLabel, shownValue } from "../quantities.js";
import { Query } from "../query.js";
import { inViewUnits } from "../units.js";
import { showVerdict } from "../verdict.js";
import { heldOutPanel } from "./heldout.js";
import { runsPanel } from "./runs.js";

/**
 * @param {string} rig
 * @param {() => void} redraw
 * @returns {View}
 */
export function pointsView(rig, redraw) {
  const path = `${rigPath(rig)}/steady-points`;
  /** @type {Query<SteadyPoints>} */
  const query = new Query(redraw);
  byId("points-csv").addEventListener("click", () =>
    attempt("They were not downloaded.", () => download(apiUrl(path, { format: "csv" }))),
  );
  const showRuns = runsPanel(rig, redraw);
  const showHeldOut = heldOutPanel(byId("held-out"), redraw);
  return (live) => {
    const { status, stale } = live;
    showHeldOut(rigPath(rig), stale ? Infinity : 5);
    showRuns(live);
    showVerdict(byId("points-verdict"), status.verdict, status.systematic);
    const table = query.get(path, () => call("GET", path), stale ? Infinity : 5);
    const none =
      "None yet. A point appears once speed, superheat and Kα have stood still for a minute.";
    byId("no-points").hidden = Boolean(table?.items.length);
    byId("points").hidden = !table?.items.length;
    setText(byId("no-points"), query.failure || (table ? none : "Loading the steady points."));
    setText(byId("heat-balance"), table?.heat_balance.join(" ") ?? "");
    if (table) fill(byId("points"), table, () => tableOf(table));
  };
}

/** @typedef {[string, (row: SteadyPoint) => string]} Column */

/** @type {(value: number | null | undefined, decimals: number) => string} */
const fixed = (value, decimals) =>
  typeof value === "number" ? value.toFixed(decimals).replace("-", "−") : "–";

/** @param {number | null} value */
const share = (value) => (value === null ? "–" : `${signed(Math.round(1000 * value) / 10, 1)} %`);

/** @param {number | null} kelvin */
const celsius = (kelvin) => (kelvin === null ? null : kelvin - 273.15);

/**
 * In the viewer's units. A large number needs no decimals.
 * @param {string} name
 * @param {string} unit
 * @param {number} decimals
 * @param {(row: SteadyPoint) => number | null} of
 * @returns {Column}
 */
function quantity(name, unit, decimals, of) {
  const cell = (/** @type {number | null} */ value) => {
    const shown = value === null ? null : inViewUnits(value, unit).value;
    return fixed(shown, Number(shown) < 1000 ? decimals : 0);
  };
  return [`${name} (${inViewUnits(0, unit).unit})`, (row) => cell(of(row))];
}

/** @param {SteadyPoints} table */
function tableOf({ inputs, items }) {
  /** @type {Column[]} */
  const columns = [
    ["Held for", (row) => duration(row.seconds)],
    ...inputs.map(
      /** @returns {Column} */ (input, i) => [
        shownLabel(input),
        (row) => signalText(shownValue(input, row.point[i]), ""),
      ],
    ),
    quantity("Superheat", "K", 1, (row) => row.superheat),
    quantity("Evaporating", "°C", 1, (row) => celsius(row.evaporation_temperature)),
    quantity("Condensing", "°C", 1, (row) => celsius(row.condensing_temperature)),
    quantity("Subcooling", "K", 1, (row) => row.subcooling),
    quantity("Capacity", "kW", 2, (row) => row.capacity / 1000),
    quantity("α A Kα", "W/K", 0, (row) => row.conductance),
    ["Kα measured", (row) => fixed(row.kalpha, 3)],
    ["Its scatter", (row) => `± ${fixed(row.scatter, 3)}`],
    ["Kα predicted", (row) => fixed(row.held_out, 3)],
    ["Miss", (row) => share(row.miss)],
    ["Kα of the map", (row) => `${fixed(row.map, 3)} ± ${fixed(2 * row.map_std, 3)}`],
  ];
  if (items.some((row) => row.systematic !== null))
    columns.push(["By sensor accuracy", (row) => `± ${fixed(row.systematic, 3)}`]);
  for (const way of Object.keys(items[0]?.imbalance ?? {}))
    columns.push([`Flow over that by ${way}`, (row) => share(row.imbalance[way])]);
  const shown = columns.filter(
    ([name], i) => columns.findIndex(([other]) => other === name) === i, // superheat may be an input
  );
  return tableParts(
    ["From", ...shown.map(([name]) => name)],
    items.toReversed().map((row) => [moment(row.start), ...shown.map(([, of]) => of(row))]),
  );
}
