// Where to run next: the steps that lead to a verified map.

import { byId, element, fill, setText } from "../dom.js";
import { duration, inputValue, words } from "../format.js";
import { isSuperheat, superheatText } from "../quantities.js";

const SHOWN = 9;

/** @param {Live} live */
export function showPlan({ surface, status }) {
  const plan = planOf(surface, status);
  const rows = plan
    .slice(0, SHOWN)
    .map(({ point, superheat, purpose, seconds, held }) => [
      surface.axes
        .map((axis, i) =>
          superheat !== null && isSuperheat(axis)
            ? superheatText(superheat)
            : inputValue(point[i], axis),
        )
        .join(", "),
      held
        ? `${duration(Math.max(seconds - held, 0))} more`
        : `${words(purpose)} · ${duration(seconds)}`,
    ]);
  fill(byId("next"), rows, () =>
    rows.map(([place, how]) =>
      element("li", {}, element("span", {}, place), element("span", { class: "caption" }, how)),
    ),
  );
  byId("next").hidden = !plan.length;
  setText(
    byId("next-inputs"),
    plan.length
      ? surface.axes
          .map((axis) => (isSuperheat(axis) ? "Superheat" : words(axis.signal)))
          .join(", ")
      : "",
  );
  setText(byId("next-caption"), advice(plan, status));
}

/**
 * The verdict may be newer than the surface.
 * @param {Surface} surface
 * @param {RigStatus} status
 */
export const planOf = (surface, status) =>
  status.verdict.status === "contradicted" ? [] : (surface.plan ?? []);

/**
 * @param {Step[]} plan
 * @param {RigStatus} status
 */
function advice(plan, { verdict, learning }) {
  if (verdict.status === "contradicted")
    return "More runs will not mend a contradicted map. Do what the verdict says first.";
  if (!plan.length)
    return verdict.status === "verified"
      ? "Nothing is left to check. Take a snapshot."
      : "Run the rig at the operating points that matter to you, each for a few minutes.";
  const total = plan.reduce((sum, { seconds, held }) => sum + Math.max(seconds - held, 0), 0);
  const steps = plan.length === 1 ? "One step" : `${plan.length} steps`;
  const first =
    !learning && plan.some(({ purpose }) => purpose === "learn") ? "Switch learning on. " : "";
  const goal = verdict.status === "verified" ? "widen the verified region" : "check the map";
  return `${first}${steps} in ${duration(total)} to ${goal}.`;
}
