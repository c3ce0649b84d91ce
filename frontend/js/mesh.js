// Values between the points of a surface's mesh, for any number of inputs.

/**
 * Multilinear, and clamped to the mesh.
 * @param {Mesh} surface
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
 * The steady points on the grid that lie within half a spacing of a point, but for the free inputs.
 * The map moves each to where it is drawn: its Kα is as far from the map there as at its own point.
 * One that is a hair beyond an axis's end is moved onto it, or a plot would leave it out.
 * @param {Surface} surface
 * @param {number[]} through
 * @param {number[]} free
 */
export function measuredNear(surface, through, free) {
  const { axes, steady_points } = surface;
  return steady_points.flatMap((measured) => {
    const point = axes.map((axis, i) =>
      free.includes(i)
        ? Math.min(Math.max(measured.point[i], ends(axis)[0]), ends(axis)[1])
        : through[i],
    );
    const isNear = axes.every(
      ({ grid }, i) => Math.abs(measured.point[i] - point[i]) <= (grid[1] - grid[0]) / 2,
    );
    if (!isNear) return [];
    return {
      ...measured,
      point,
      moved: interpolate(surface, surface.mean, point) + measured.above_map,
    };
  });
}

/**
 * Where to draw the rig. Held at an input's end it is a hair beyond it half of the time, and a plot
 * would leave it out.
 * @param {Surface} surface
 * @param {number[]} point
 */
export const withinSight = ({ axes }, point) =>
  axes.map((axis, i) => {
    const [lower, upper] = ends(axis);
    const nearest = Math.min(Math.max(point[i], lower), upper);
    return Math.abs(point[i] - nearest) < (upper - lower) / 50 ? nearest : point[i];
  });

/** @param {MeshAxis} axis */
export const ends = ({ values }) => [values[0], values[values.length - 1]];

/** @param {Nested} values */
export const flat = (values) => /** @type {number[][]} */ ([values]).flat(4);

/**
 * The values over two of the inputs, a row for each of the second, with the others held.
 * @param {number[][]} ticks Of each input.
 * @param {Cut} cut
 * @param {(point: number[]) => number} value
 */
export const sheet = (ticks, { plane: [first, second], through }, value) =>
  ticks[second].map((y) => ticks[first].map((x) => value(through.with(first, x).with(second, y))));

/**
 * @param {Mesh} mesh
 * @param {Nested} values
 * @param {Cut} cut
 */
export const section = (mesh, values, cut) =>
  sheet(
    mesh.axes.map((axis) => axis.values),
    cut,
    (point) => interpolate(mesh, values, point),
  );

/**
 * Where the rig mostly ran: the steady point that is nearest to the grid point with most data.
 * @param {Surface} surface
 */
export function usualPoint(surface) {
  const busiest = busiestPoint(surface);
  const distance = (/** @type {number[]} */ point) =>
    Math.hypot(...surface.axes.map(({ grid }, i) => (point[i] - busiest[i]) / (grid[1] - grid[0])));
  const near = measuredNear(surface, busiest, [...busiest.keys()]).map(({ point }) => point);
  return near.toSorted((a, b) => distance(a) - distance(b))[0] ?? busiest;
}

/**
 * The grid point with most data, or the grid's middle while there is none.
 * @param {Surface} surface
 */
function busiestPoint(surface) {
  const seconds = flat(surface.seconds);
  const most = Math.max(...seconds);
  if (!most) return surface.axes.map((axis) => (ends(axis)[0] + ends(axis)[1]) / 2);
  let index = seconds.indexOf(most);
  return surface.axes
    .toReversed()
    .map(({ grid }) => {
      const value = grid[index % grid.length];
      index = Math.floor(index / grid.length);
      return value;
    })
    .reverse();
}

/** @param {Surface} surface */
export function coverage(surface) {
  const seconds = flat(surface.seconds);
  return `${seconds.filter((value) => value >= 0.5).length} of ${seconds.length} grid points`;
}

/**
 * Where the rig has been lately, oldest first.
 * @param {Live} live
 * @param {number} seconds
 */
export function trail({ trend, status, time }, seconds) {
  const columns = status.inputs.map(({ signal }) => trend.series[`input.${signal}`].mean);
  const points = [];
  for (let i = trend.time.length - 1; i >= 0 && trend.time[i] > time - seconds; i--) {
    if (columns[0][i] !== null) points.push(columns.map((column) => Number(column[i])));
  }
  return points.reverse();
}

/**
 * @param {number[]} ticks
 * @param {number} value
 */
function positionOn(ticks, value) {
  const last = ticks.length - 1;
  return Math.min(Math.max((value - ticks[0]) / (ticks[last] - ticks[0]), 0), 1) * last;
}
