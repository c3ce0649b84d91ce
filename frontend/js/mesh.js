// Values between the points of a surface's mesh, for any number of inputs.

/**
 * Multilinear, and clamped to the mesh.
 * @param {Surface} surface
 * @param {Nested} values
 * @param {number[]} point
 * @returns {number}
 */
export function interpolate(surface, values, point, depth = 0) {
  if (typeof values === "number") return values;
  const position = positionOn(surface.axes[depth].values, point[depth]);
  const below = Math.min(Math.floor(position), values.length - 2);
  const low = interpolate(surface, values[below], point, depth + 1);
  const high = interpolate(surface, values[below + 1], point, depth + 1);
  return low + (high - low) * (position - below);
}

/**
 * Rig time that the map has learned from near a point.
 * @param {Surface} surface
 * @param {number[]} point
 */
export function secondsNear(surface, point) {
  let values = surface.seconds;
  for (const [depth, axis] of surface.axes.entries()) {
    if (typeof values !== "number")
      values = values[Math.round(positionOn(axis.grid, point[depth]))];
  }
  return Number(values);
}

/**
 * Where the rig is or last was, or else the grid's middle.
 * @param {Live} live
 */
export function lastPoint(live) {
  const middle = live.status.inputs.map(({ range }) => (range[0] + range[1]) / 2);
  return live.estimates.at(-1)?.point ?? middle;
}

/**
 * @param {number[]} ticks
 * @param {number} value
 */
function positionOn(ticks, value) {
  const last = ticks.length - 1;
  return Math.min(Math.max((value - ticks[0]) / (ticks[last] - ticks[0]), 0), 1) * last;
}
