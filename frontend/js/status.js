// The tiles that answer from across the room: is data arriving, is it learning, is the map known here?

import { call, rigPath } from "./api.js";
import { byId, element, setText } from "./dom.js";
import { count, duration, inputValue, words } from "./format.js";
import { secondsNear } from "./mesh.js";
import { attempt, notice } from "./notices.js";

const LINK_TONES = { connected: "good", connecting: "idle", stale: "warn", disconnected: "bad" };
const toggle = /** @type {HTMLButtonElement} */ (byId("learning-switch"));

/** @param {string} rig */
export function connectSwitch(rig) {
  toggle.addEventListener("click", () => {
    const enabled = toggle.ariaChecked !== "true";
    attempt("Learning was not switched.", () =>
      call("PUT", `${rigPath(rig)}/learning`, { enabled }),
    );
  });
}

/** @param {Live} live */
export function showStatus({ status, surface, stale }) {
  const { connection, frames } = status;
  const flowing = !stale && status.link === "connected";
  document.body.classList.toggle("stale", stale);
  toggle.disabled = stale;
  toggle.ariaChecked = String(status.learning);

  const rate = `${connection.rate.toFixed(connection.rate < 10 ? 1 : 0)} frames/s`;
  const facts = `${rate} · ${count(frames.lost)} lost · ${count(frames.rejected)} rejected`;
  if (stale) showState("link", "bad", "Stale", "No answer from the service");
  else showState("link", LINK_TONES[status.link], words(status.link), facts);

  const learned = `${duration(status.learned_seconds)} learned`;
  if (stale) showState("learning", "idle", "Unknown", learned);
  else if (!status.learning) showState("learning", "idle", "Off", `The map is frozen · ${learned}`);
  else if (!flowing) showState("learning", "warn", "Waiting", "No data from the PLC");
  else if (status.pause) showState("learning", "warn", "Paused", sentence(status.pause.detail));
  else showState("learning", "good", "Learning", learned);

  const estimate = flowing ? status.estimate : null;
  setText(byId("kalpha"), estimate ? estimate.kalpha.toFixed(3) : "–");
  setText(byId("kalpha-band"), estimate ? `± ${(2 * estimate.kalpha_std).toFixed(3)}` : "");
  setText(byId("kalpha-facts"), estimate ? evidence(status, surface, estimate) : "No estimate");
  byId("point").replaceChildren(
    ...status.inputs.flatMap((input, index) => [
      element("dt", {}, words(input.signal)),
      element("dd", {}, estimate ? inputValue(estimate.point[index], input) : "–"),
    ]),
  );

  const down = !stale && (status.link === "stale" || status.link === "disconnected");
  const old = "The service does not answer, so this page is stale. It reconnects by itself.";
  notice("service", "bad", stale ? old : "");
  notice("link", "bad", down ? `${connection.endpoint}: ${connection.detail}` : "");
  notice("warnings", "warn", stale ? "" : connection.warnings.join(" "));
}

/**
 * @param {RigStatus} status
 * @param {Surface} surface
 * @param {Estimate} estimate
 */
function evidence(status, surface, { point }) {
  const outside = status.inputs.some(({ range }, i) => point[i] < range[0] || point[i] > range[1]);
  if (outside) return "Outside the grid";
  const seconds = secondsNear(surface, point);
  return seconds < 0.5 ? "No data near this point yet" : `${duration(seconds)} of data nearby`;
}

/** @param {string} detail */
const sentence = (detail) =>
  /^\w*_/.test(detail) ? detail : detail[0].toUpperCase() + detail.slice(1);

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
