// Whether a map can be trusted, why, and what to do next.

import { element, fill } from "./dom.js";
import { words } from "./format.js";

export const TONES = { verified: "good", unverified: "idle", contradicted: "bad" };

/**
 * @param {HTMLElement} node
 * @param {Verdict} verdict
 * @param {Systematic | null} systematic
 */
export function showVerdict(node, { status, reasons }, systematic) {
  const apart = systematic ? [systematicText(systematic)] : [];
  node.dataset.tone = TONES[status];
  fill(node, [status, reasons, apart], () => [
    element("strong", { class: "state", "data-tone": TONES[status] }, words(status)),
    element(
      "div",
      {},
      element("p", {}, reasons.join(" ")),
      ...apart.map((text) => element("p", { class: "caption" }, text)),
    ),
  ]);
}

/**
 * Whether the verdict vouches for the grid point nearest to this point.
 * @param {Verdict} verdict
 * @param {Input[]} inputs
 * @param {number[]} point
 */
export function isCheckedAt(verdict, inputs, point) {
  let [index, stride] = [0, 1];
  for (const [axis, { range, points }] of inputs.entries()) {
    const place = ((point[axis] - range[0]) / (range[1] - range[0])) * (points - 1);
    index += stride * Math.min(Math.max(Math.round(place), 0), points - 1);
    stride *= points;
  }
  return verdict.verified_points.includes(index);
}

/** @param {Systematic} systematic */
function systematicText({ share, by_signal }) {
  const [[largest]] = Object.entries(by_signal).sort((a, b) => b[1] - a[1]);
  return (
    `Besides its band, the whole map may be off by ± ${(100 * share).toFixed(1)} % through the ` +
    `sensors' accuracies, most of all that of the ${words(largest).toLowerCase()}.`
  );
}
