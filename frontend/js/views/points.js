// The steady points of the live map, as a lab would note them.

import { apiUrl, call, download, rigPath } from "../api.js";
import { byId, fill, setText, tableParts } from "../dom.js";
import { axisLabel, duration, moment, signed } from "../format.js";
import { attempt } from "../notices.js";
import { Query } from "../query.js";
import { showVerdict } from "../verdict.js";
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
  return (live) => {
    const { status, stale } = live;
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

/** @param {SteadyPoints} table */
function tableOf({ inputs, items }) {
  const fixed = (/** @type {number | null} */ value, /** @type {number} */ decimals) =>
    value === null ? "–" : value.toFixed(decimals);
  /** @type {[string, (row: SteadyPoint) => string][]} */
  const columns = [
    ["Held for", (row) => duration(row.seconds)],
    ...inputs.map(
      (input, i) =>
        /** @type {[string, (row: SteadyPoint) => string]} */ ([
          axisLabel(input),
          (row) => row.point[i].toPrecision(3),
        ]),
    ),
    ["Kα measured", (row) => fixed(row.kalpha, 3)],
    ["Its scatter", (row) => `± ${fixed(row.scatter, 3)}`],
    ["Kα of the map", (row) => `${fixed(row.map, 3)} ± ${fixed(2 * row.map_std, 3)}`],
    ["Measured less map", (row) => `${signed(100 * (row.kalpha / row.map - 1), 1)} %`],
    ["Predicted without it", (row) => fixed(row.held_out ?? null, 3)],
    ["Capacity (kW)", (row) => fixed(row.capacity / 1000, 2)],
    ["Superheat (K)", (row) => fixed(row.superheat, 1)],
    ["Subcooling (K)", (row) => fixed(row.subcooling, 1)],
  ];
  if (items.some((row) => row.systematic !== null))
    columns.push(["By sensor accuracy", (row) => `± ${fixed(row.systematic, 3)}`]);
  for (const way of Object.keys(items[0]?.imbalance ?? {})) {
    columns.push([
      `Flow over that by ${way}`,
      ({ imbalance: { [way]: share } }) => (share === null ? "–" : `${signed(100 * share, 1)} %`),
    ]);
  }
  const shown = columns.filter(
    ([name], i) => columns.findIndex(([other]) => other === name) === i, // superheat may be an input
  );
  return tableParts(
    ["From", ...shown.map(([name]) => name)],
    items.toReversed().map((row) => [moment(row.start), ...shown.map(([, of]) => of(row))]),
  );
}
