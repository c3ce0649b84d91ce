// A trend with no more steps than a plot has room for.

/** @typedef {Record<string, (number | null)[]>} Columns */
/** @typedef {{time: number[], low: Columns, mean: Columns, high: Columns, gaps: number[][]}} Thinned */

/**
 * The mean and the extremes of each step. Steps keep their place as time moves, so nothing shimmers.
 * @param {Trend} trend
 * @param {string[]} names
 * @param {number[]} span
 * @param {number} step
 * @param {number} gap
 * @returns {Thinned}
 */
export function thin(trend, names, [start, end], step, gap) {
  /** @returns {Columns} */
  const columns = () => Object.fromEntries(names.map((name) => [name, []]));
  /** @type {Thinned} */
  const data = { time: [], low: columns(), mean: columns(), high: columns(), gaps: [] };
  const counts = columns();
  const open = (/** @type {number} */ time) => {
    data.time.push(time);
    for (const name of names)
      for (const side of [data.low, data.mean, data.high, counts]) side[name].push(null);
  };
  let before = Number.NaN;
  for (const [i, time] of trend.time.entries()) {
    if (time < start - gap || time > end + gap) continue;
    const broken = time - before > gap;
    if (broken) {
      data.gaps.push([before, time]);
      open(before);
    }
    if (broken || Math.floor(time / step) !== Math.floor(before / step)) open(time);
    const last = data.time.length - 1;
    for (const name of names) {
      const series = trend.series[name];
      const [low, mean, high] = [series.min[i], series.mean[i], series.max[i]];
      if (low === null || mean === null || high === null) continue;
      const count = Number(counts[name][last]) + 1;
      const sofar = data.mean[name][last] ?? mean;
      counts[name][last] = count;
      data.mean[name][last] = sofar + (mean - sofar) / count;
      data.low[name][last] = Math.min(low, data.low[name][last] ?? low);
      data.high[name][last] = Math.max(high, data.high[name][last] ?? high);
    }
    before = time;
  }
  if (end - before > gap) data.gaps.push([before, end]);
  return data;
}
