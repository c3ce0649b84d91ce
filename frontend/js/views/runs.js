// The runs between defrosts: how fast each frosted, and how far its defrost restored it.

import { call, rigPath } from "../api.js";
import { byId, fill, tableParts } from "../dom.js";
import { duration, moment } from "../format.js";
import { axis, draw, token } from "../plots/plot.js";
import { Query } from "../query.js";

/**
 * @param {string} rig
 * @param {() => void} redraw
 * @returns {(live: Live) => void}
 */
export function runsPanel(rig, redraw) {
  const path = `${rigPath(rig)}/runs`;
  /** @type {Query<Run[]>} */
  const query = new Query(redraw);
  return ({ status, stale }) => {
    const counted = status.inputs.some(({ signal }) => signal === "run_time");
    const runs = (counted && query.get(path, () => call("GET", path), stale ? Infinity : 10)) || [];
    byId("runs-card").hidden = !runs.length;
    if (!runs.length) return;
    fill(byId("runs"), runs, () =>
      tableParts(
        ["From", "Length", "Loss (% an hour)", "Icing factor after the defrost", "At its end"],
        runs
          .toReversed()
          .map(({ start, seconds, pace, restored, restored_std, icing_factors }) => [
            moment(start),
            duration(seconds),
            (100 * pace).toFixed(1),
            restored ? `${restored.toFixed(3)} ± ${(2 * Number(restored_std)).toFixed(3)}` : "–",
            Number(icing_factors.at(-1)).toFixed(3),
          ]),
      ),
    );
    const traces = runs.map((run) => ({
      name: moment(run.start),
      x: run.run_times.map((seconds) => seconds / 60),
      y: run.icing_factors,
      mode: "lines",
      line: { color: token(run === runs.at(-1) ? "marker" : "accent"), width: 1.5 },
    }));
    draw(byId("runs-plot"), traces, {
      xaxis: axis("Run time (min)", { fixedrange: true }),
      yaxis: axis("Icing factor", { fixedrange: true }),
    });
  };
}
