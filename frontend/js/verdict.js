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
      element("p", {}, `${unbroken(reasons.join(" "))} `, explanation(status)),
      ...apart.map((text) => element("p", { class: "caption" }, text)),
    ),
  ]);
}

/**
 * Whether a point is in the region that is verified.
 * @param {Verdict} verdict
 * @param {number[]} point
 * @param {number} std The map's σ there.
 */
export function isVerifiedAt({ region }, point, std) {
  if (!region || std > region.most_std) return false;
  const isNear = (/** @type {number[]} */ place) =>
    place.every((value, i) => Math.abs(point[i] - value) <= region.reach[i]);
  return (
    region.ranges.every(([lower, upper], i) => {
      const hair = (upper - lower) / 50; // held at a range's end, the rig is often just beyond it
      return lower - hair <= point[i] && point[i] <= upper + hair;
    }) && region.places.some(isNear)
  );
}

/**
 * Keep each number on one line with its unit.
 * @param {string} text
 */
const unbroken = (text) => text.replace(/(?<=\d) (?=%|°|K\b|Hz\b)/g, "\u00a0");

/** @param {Verdict["status"]} status */
function explanation(status) {
  const link = { href: `manual/understanding/#${status}`, target: "manual" };
  return element("a", link, "What does this mean?");
}

/** @param {Systematic} systematic */
function systematicText({ share, by_signal }) {
  const [[largest]] = Object.entries(by_signal).sort((a, b) => b[1] - a[1]);
  return (
    `Besides its band, the whole map may be off by ± ${(100 * share).toFixed(1)} % through the ` +
    `sensors' accuracies, most of all that of the ${words(largest).toLowerCase()}.`
  );
}
