// The ranges and the colours of Kα. A range holds still until the map leaves it or shrinks within it.

import { flat } from "../mesh.js";
import { niceStep, token } from "./plot.js";

const VIRIDIS = "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"
  .split(" ")
  .map((hex) => `#${hex}`);
export const KALPHA_COLORS = VIRIDIS.map((color, i) => [i / (VIRIDIS.length - 1), color]);
/** How far the colour has faded, by σ as a share of half the prior's. */
export const FADING = [
  [0, 0],
  [0.15, 0],
  [0.8, 0.85],
  [1, 0.92],
];

/** @type {Map<string, number[]>} */
const held = new Map();

/**
 * @param {string} name
 * @param {number} low
 * @param {number} high
 * @param {number} least The narrowest that it may be.
 */
export function heldRange(name, low, high, least) {
  const width = Math.max(high - low, least);
  const before = held.get(name);
  if (before && before[0] <= low && high <= before[1] && before[1] - before[0] < 2 * width)
    return [...before];
  const [middle, step] = [(low + high) / 2, niceStep(width / 20)];
  const range = [
    Math.floor((middle - 0.54 * width) / step) * step,
    Math.ceil((middle + 0.54 * width) / step) * step,
  ];
  held.set(name, range);
  return [...range];
}

/** @type {(values: number[]) => [number, number]} */
const extremes = (values) => [Math.min(...values), Math.max(...values)];

/**
 * For an axis: the map with its band, and the steady points.
 * @param {Surface} surface
 * @param {Marks} marks
 */
export function kalphaRange(surface, { truth = [], other }) {
  const std = flat(surface.std);
  const values = [
    ...flat(surface.mean).flatMap((mean, i) => [mean - 2 * std[i], mean + 2 * std[i]]),
    ...surface.steady_points.map(({ kalpha }) => kalpha),
    ...flat(truth),
    ...flat(other?.mean ?? []),
  ];
  return heldRange("axis", ...extremes(values), surface.prior_std / 3);
}

/**
 * For the colours: the map's mean.
 * @param {Surface} surface
 */
export const colorRange = (surface) =>
  heldRange("colors", ...extremes(flat(surface.mean)), surface.prior_std / 3);

/** @param {number} std */
export const logOf = (std) => Math.log10(Math.max(std, 1e-6));

/**
 * For the colours of σ, which is many times larger where the rig has not been. The strongest colour
 * never stands for a σ that is too large to be of use.
 * @param {Surface} surface
 */
export function logStdRange(surface) {
  const [least, most] = extremes(flat(surface.std));
  return heldRange("std", logOf(Math.min(least, surface.prior_std / 15)), logOf(most), 0.08);
}

/**
 * The colour of a Kα with its σ, as the flat view has it.
 * @param {Surface} surface
 * @returns {(mean: number, std: number) => string}
 */
export function painter(surface) {
  const [low, high] = colorRange(surface);
  const channels = (/** @type {string} */ hex) =>
    [1, 3, 5].map((at) => Number.parseInt(hex.slice(at, at + 2), 16));
  const stops = [0, 1, 2].map((channel) =>
    VIRIDIS.map((hex, i) => [i / (VIRIDIS.length - 1), channels(hex)[channel]]),
  );
  // Not into the card's own colour, or the unknown part would vanish.
  const unknown = channels(token("unknown"));
  return (mean, std) => {
    const faded = along(FADING, std / (surface.prior_std / 2));
    const mixed = stops.map((channel, i) => {
      const value = along(channel, (mean - low) / (high - low));
      return Math.round(value + faded * (unknown[i] - value));
    });
    return `rgb(${mixed})`;
  };
}

/**
 * On straight lines between pairs of a place from 0 to 1 and a value.
 * @param {number[][]} stops
 * @param {number} place
 */
function along(stops, place) {
  const at = Math.min(Math.max(place, 0), 1);
  const next = Math.max(
    stops.findIndex(([stop]) => stop >= at),
    1,
  );
  const [[from, low], [to, high]] = [stops[next - 1], stops[next]];
  return low + ((high - low) * (at - from)) / (to - from);
}
