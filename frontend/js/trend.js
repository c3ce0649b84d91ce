// Kα over time, with its band.

import { byId } from "./dom.js";
import { localTime } from "./format.js";
import { axis, draw, kalphaRange, lineWithBand, token } from "./plot.js";

const WINDOW_SECONDS = 300;

/** @param {number} seconds */
const clock = (seconds) => localTime(new Date(seconds * 1000));

/** @param {Live} live */
export function drawTrend(live) {
  const gap = Math.max(2, 3 * live.status.cycle);
  /** @type {[string[], (number | null)[], number[]]} */
  const [times, means, stds] = [[], [], []];
  /** @type {{x0: string, x1: string}[]} */
  const unlearned = [];
  /** @type {Estimate | undefined} */
  let before;
  for (const estimate of live.estimates.filter(({ time }) => time > live.time - WINDOW_SECONDS)) {
    const time = clock(estimate.time);
    if (before && estimate.time - before.time > gap) {
      times.push(time);
      means.push(null);
      stds.push(0);
      before = undefined;
    }
    times.push(time);
    means.push(estimate.kalpha);
    stds.push(estimate.kalpha_std);
    if (!estimate.learning) {
      if (before?.learning !== false) unlearned.push({ x0: time, x1: time });
      unlearned[unlearned.length - 1].x1 = time;
    }
    before = estimate;
  }
  const oldest = live.estimates[0]?.time ?? live.time;
  const span = Math.min(WINDOW_SECONDS, 60 * Math.ceil((live.time - oldest + 1) / 60));
  const shade = { type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 } };
  draw(byId("trend"), lineWithBand(times, means, stds), {
    hovermode: "x",
    shapes: unlearned
      .slice(-100)
      .map((times) => ({ ...shade, ...times, fillcolor: token("shade") })),
    xaxis: axis("", {
      type: "date",
      range: [clock(live.time - span), clock(live.time)],
      tickformat: "%H:%M:%S",
      nticks: 6,
      fixedrange: true,
    }),
    yaxis: axis("Kα", { range: kalphaRange(live.surface), fixedrange: true }),
  });
}
