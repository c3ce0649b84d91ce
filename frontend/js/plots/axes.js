// The axis of a map's input. Plots keep the map's own units; only the title and the ticks are the viewer's.

import { ends } from "../mesh.js";
import { shownLabel, shownValue } from "../quantities.js";
import { axis, niceStep } from "./plot.js";

/**
 * @param {MeshAxis} input
 * @param {object} [more]
 */
export function inputAxis(input, more) {
  const [lower, upper] = ends(input);
  const [low, high] = [lower, upper].map((value) => shownValue(input, value));
  if (low === lower && high === upper) return axis(shownLabel(input), more);
  const step = niceStep((high - low) / 7);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) =>
    Number(((first + i) * step).toPrecision(10)),
  );
  return axis(shownLabel(input), {
    ...more,
    tickvals: ticks.map((tick) => lower + ((tick - low) * (upper - lower)) / (high - low)),
    ticktext: ticks.map(String),
  });
}
