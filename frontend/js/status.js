// The tiles that answer from across the room: is data arriving, is it learning, can the map be trusted?

import { call, rigPath } from "./api.js";
import { byId, element, field, fill, setText } from "./dom.js";
import { count, duration, pointText, sentence, signed, words } from "./format.js";
import { ask, attempt, notice } from "./notices.js";
import { conductanceText } from "./quantities.js";
import { isVerifiedAt, TONES } from "./verdict.js";

const LINK_TONES = { connected: "good", connecting: "idle", stale: "warn", disconnected: "bad" };
const GRAVE_ALARMS = ["link", "changed_nodes", "disk", "database"];
const COMPILING =
  "kalpha is compiling its filter, as it does once after installing. That can take a " +
  "minute, and then it starts by itself.";
const toggle = field("learning-switch");

/** @param {string} rig */
export function connectSwitch(rig) {
  toggle.addEventListener("click", async () => {
    const enabled = toggle.ariaChecked !== "true";
    const consequence = enabled
      ? "The live map changes with every frame from now on. Snapshots and the PLC's map stay as they are."
      : "The live map stays exactly as it is. Estimates, recording and alarms go on.";
    const verb = enabled ? "Switch on" : "Switch off";
    if (!(await ask(`Switch learning ${enabled ? "on" : "off"}?`, [consequence], verb))) return;
    attempt("Learning was not switched.", async () => {
      await call("PUT", `${rigPath(rig)}/learning`, { enabled });
    });
  });
}

/** @param {Live} live */
export function showStatus({ status, surface, stale }) {
  const { connection, frames } = status;
  const flowing = !stale && status.link === "connected";
  document.body.classList.toggle("stale", stale);
  toggle.disabled = stale || !document.body.matches(".operator");
  toggle.ariaChecked = String(status.learning);

  const rate = `${connection.rate.toFixed(connection.rate < 10 ? 1 : 0)} frames/s`;
  const facts = `${rate} · ${count(frames.lost)} lost`;
  if (stale) showState("link", "bad", "Stale", "No answer from the service");
  else showState("link", LINK_TONES[status.link], words(status.link), facts);

  const compiling = status.link === "connecting" && connection.detail.includes("compiling");
  const starting = compiling
    ? "Compiling the filter"
    : status.link === "connecting" && "Connecting";
  const learned = `${duration(status.learned_seconds)} learned`;
  if (stale) showState("learning", "idle", "Unknown", learned);
  else if (!status.learning) showState("learning", "idle", "Off", `The map is frozen · ${learned}`);
  else if (starting) showState("learning", "idle", "Starting", starting);
  else if (!flowing) showState("learning", "warn", "Waiting", "No data arrives");
  else if (status.pause) showState("learning", "warn", "Paused", sentence(status.pause.detail));
  else showState("learning", "good", "Learning", learned);

  const estimate = flowing ? status.estimate : null;
  setText(byId("kalpha"), estimate ? estimate.kalpha.toFixed(3) : "–");
  setText(byId("kalpha-band"), estimate ? `± ${(2 * estimate.kalpha_std).toFixed(3)}` : "");
  const where =
    estimate &&
    `${conductanceText(surface, estimate.kalpha)} at ${pointText(estimate.point, surface.axes)}`;
  setText(byId("kalpha-facts"), estimate ? `${icing(estimate)}${where}` : "No estimate");
  showState("trust", ...trust(status, estimate));

  const down = !stale && (status.link === "stale" || status.link === "disconnected");
  const alarms = stale ? [] : status.alarms;
  const old = "The service does not answer, so this page is stale. It reconnects by itself.";
  const unalarmed = down && !alarms.some(({ kind }) => ["link", "changed_nodes"].includes(kind));
  notice("service", "bad", stale ? old : "");
  notice(
    "link",
    "bad",
    unalarmed ? `No data from ${connection.endpoint}: ${connection.detail}` : "",
  );
  notice("compiling", "idle", compiling && !stale ? COMPILING : "");
  notice("warnings", "warn", stale ? "" : connection.warnings.join(" "));
  showAlarms(status.name, alarms);
}

/** @param {Estimate} estimate */
const icing = ({ icing_factor, icing_factor_std }) =>
  icing_factor
    ? `Icing factor ${icing_factor.toFixed(2)} ± ${(2 * Number(icing_factor_std)).toFixed(2)} · `
    : "";

/**
 * The verdict, and in a few words what it means where the rig is now.
 * @param {RigStatus} status
 * @param {Estimate | null} estimate
 * @returns {[string, string, string]}
 */
function trust({ inputs, verdict, drift, alarms }, estimate) {
  const [tone, headline] = [TONES[verdict.status], words(verdict.status)];
  if (verdict.status === "contradicted") return [tone, headline, "Do not use it"];
  if (drift?.change && alarms.some(({ kind }) => kind === "drift")) {
    const change = `${signed(100 * drift.change, 0)} % against snapshot ${drift.snapshot}`;
    return ["warn", headline, `But the rig has changed: ${change}`];
  }
  const checked = verdict.region ? `For ${verdict.region.words}` : "Not yet checked enough";
  if (!estimate) return [tone, headline, checked];
  const beyond = inputs.some(
    ({ range: [lower, upper], points }, i) =>
      Math.max(lower - estimate.point[i], estimate.point[i] - upper) >
      (upper - lower) / (points - 1) / 2,
  );
  if (beyond) return ["warn", headline, "The rig is off the grid"];
  if (verdict.status === "unverified") return [tone, headline, checked];
  return isVerifiedAt(verdict, estimate.point, estimate.kalpha_std)
    ? [tone, headline, "Also where the rig runs now"]
    : ["warn", headline, "But not where the rig runs now"];
}

/**
 * @param {string} rig
 * @param {Alarm[]} alarms
 */
function showAlarms(rig, alarms) {
  const holder = byId("alarms");
  const row = (/** @type {Alarm} */ { kind, acknowledged_by: by }) => {
    const button = element(
      "button",
      { type: "button", class: "small push", "data-operator": "" },
      "Acknowledge",
    );
    button.addEventListener("click", () =>
      attempt("The alarm was not acknowledged.", async () => {
        await call("POST", `${rigPath(rig)}/alarms/${kind}/acknowledge`);
      }),
    );
    const tone = by ? "idle" : GRAVE_ALARMS.includes(kind) ? "bad" : "warn";
    const name = element("strong", { class: "state", "data-tone": tone }, words(kind));
    const end = by ? element("span", { class: "caption push" }, `Acknowledged by ${by}`) : button;
    const ends = kind === "changed_nodes" ? [end, acceptButton(rig)] : [end];
    return element("div", { class: "notice", "data-tone": tone }, name, element("p"), ...ends);
  };
  fill(
    holder,
    alarms.map((alarm) => [alarm.kind, alarm.acknowledged_by]),
    () => alarms.map(row),
  );
  for (const [index, text] of holder.querySelectorAll("p").entries())
    setText(text, alarms[index].detail);
}

/** @param {string} rig */
function acceptButton(rig) {
  const button = element(
    "button",
    { type: "button", class: "small", "data-operator": "" },
    "Accept",
  );
  button.addEventListener("click", async () => {
    const consequence =
      "The map goes on learning from these nodes. If one is now another sensor, that spoils the map.";
    if (!(await ask("Are these still the right variables?", [consequence], "Accept"))) return;
    attempt("The nodes were not accepted.", async () => {
      await call("POST", `${rigPath(rig)}/nodes/accept`);
    });
  });
  return button;
}

/**
 * @param {string} id
 * @param {string} tone
 * @param {string} headline
 * @param {string} facts
 */
function showState(id, tone, headline, facts) {
  byId(id).dataset.tone = tone;
  setText(byId(id), headline);
  setText(byId(`${id}-facts`), facts);
  byId(`${id}-facts`).title = facts;
}
