// The live map, its slices, and where to run next.

import { byId, element, field, fill, markCurrent, setText } from "../dom.js";
import { inputValue, pointText, words } from "../format.js";
import { interpolate, trail, usualPoint, withinSight } from "../mesh.js";
import { drawFlat } from "../plots/flat.js";
import { KALPHA } from "../plots/lanes.js";
import { drawSlices, slicesCaption } from "../plots/slices.js";
import { drawSurface, hasWebGl } from "../plots/surface.js";
import { drawTimeline } from "../plots/timeline.js";
import { conductanceText } from "../quantities.js";
import { isVerifiedAt, showVerdict } from "../verdict.js";
import { planOf, showPlan } from "./plan.js";

const TRAIL_SECONDS = 45;
const GLANCE_SECONDS = 300;
/** @type {Record<string, string>} */
const CAPTIONS = {
  surface: "Kα should lie between the two sheets. Grey is unknown. Drag to turn.",
  mean: "It fades where it is unknown.",
  std: "How far the true Kα may be from the map. The stronger the blue, the surer.",
  data: "Time learned from, near each grid point.",
};

/**
 * @param {() => void} redraw
 * @returns {View}
 */
export function mapView(redraw) {
  /** @type {number[] | undefined} */
  let picked;
  /** @type {Cut} */
  let cut = { plane: [0, 1], through: [] };
  const pick = (/** @type {number[] | undefined} */ point) => {
    picked = point;
    redraw();
  };
  byId("follow").addEventListener("click", () => pick(undefined));
  for (const id of ["plane", "truth"]) byId(id).addEventListener("change", redraw);

  return (live, part) => {
    const { surface, status } = live;
    showVerdict(byId("verdict-card"), status.verdict, status.systematic);
    const single = surface.axes.length === 1;
    const solid = hasWebGl && !single;
    const modes = Object.keys(CAPTIONS).slice(solid ? 0 : 1);
    const mode = modes.includes(part) ? part : modes[0];
    /** @type {HTMLElement} */ (byId("map-modes").firstElementChild).hidden = !solid;
    markCurrent(byId("map-modes"), `#/map/${mode}`);
    byId("surface").hidden = mode !== "surface";
    byId("flat").hidden = mode === "surface";
    byId("slices-card").hidden = single;
    byId("truth-choice").hidden = !surface.truth;
    field("follow").disabled = !picked;

    const path = trail(live, TRAIL_SECONDS);
    const now = status.estimate ? withinSight(surface, status.estimate.point) : undefined;
    cut = {
      plane: choosePlane(surface),
      through: picked ?? now ?? path.at(-1) ?? usualPoint(surface),
    };
    const truth = field("truth").checked ? surface.truth : undefined;
    const marks = { now, picked, truth, trail: path, next: planOf(surface, status)[0]?.point };
    if (mode === "surface") drawSurface(byId("surface"), surface, cut, marks);
    else {
      drawFlat(byId("flat"), surface, mode, cut, marks, (x, y) =>
        pick(cut.through.with(cut.plane[0], x).with(cut.plane[1], y)),
      );
    }
    if (!single)
      drawSlices(byId("slices"), surface, cut.through, marks, (index, value) =>
        pick(cut.through.with(index, value)),
      );

    const held = surface.axes.flatMap((axis, i) =>
      single || cut.plane.includes(i)
        ? []
        : `${words(axis.signal)} is held at ${inputValue(cut.through[i], axis)}.`,
    );
    const caption = single
      ? mode === "data"
        ? CAPTIONS.data
        : "A wide band means unknown."
      : CAPTIONS[mode];
    const clickable = mode === "surface" || single ? [] : ["Click to slice there."];
    const dots = surface.steady_points.length ? ["Small dots are steady points."] : [];
    if (status.verdict.region && !single && ["mean", "std"].includes(mode))
      dots.push("A dashed line borders the verified region.");
    if (now && !single) dots.push("Orange is the rig.");
    if (marks.next && !single) dots.push("◆ is the next run.");
    setText(byId("map-caption"), [caption, ...dots, ...clickable, ...held].join(" "));
    const there = isVerifiedAt(
      status.verdict,
      cut.through,
      interpolate(surface, surface.std, cut.through),
    );
    const watts = conductanceText(surface, interpolate(surface, surface.mean, cut.through));
    setText(
      byId("slices-point"),
      `${pointText(cut.through, surface.axes)}: ${watts}, ${there ? "verified" : "not verified"}`,
    );
    setText(byId("slices-caption"), slicesCaption(surface));

    const oldest = live.trend.time[0] ?? live.time;
    const seconds = Math.min(GLANCE_SECONDS, 60 * Math.ceil((live.time - oldest + 1) / 60));
    drawTimeline(byId("glance"), live.trend, [KALPHA], status.cycle, [
      live.time - seconds,
      live.time,
    ]);
    showPlan(live);
  };
}

/** @param {Surface} surface */
function choosePlane({ axes }) {
  const pairs = axes.flatMap((_, i) => axes.map((_, j) => [i, j]).slice(i + 1));
  const label = (/** @type {number[]} */ pair) =>
    pair.map((i) => words(axes[i].signal)).join(" × ");
  fill(byId("plane"), pairs.map(label), () =>
    pairs.map((pair, i) => element("option", { value: `${i}` }, label(pair))),
  );
  byId("plane").hidden = pairs.length < 2;
  return pairs[Number(field("plane").value)] ?? [0, 0];
}
