// How the receivers of notifications are doing. One that fails is shown on every view.

import { call } from "./api.js";
import { byId, element, field, fill, setText } from "./dom.js";
import { count, when } from "./format.js";
import { attempt, notice } from "./notices.js";
import { Query } from "./query.js";

/** @returns {(live: Live) => void} To be called with each update. */
export function notificationsPanel() {
  /** @type {Query<Delivery[]>} */
  const query = new Query(() => {});
  byId("notify-test").addEventListener("click", () =>
    attempt("No test was sent.", async () => {
      await call("POST", "notifications/test");
      query.expire();
      return "A test is on its way to every receiver.";
    }),
  );
  let fresh = 2;
  return ({ stale }) => {
    const receivers = query.get(
      "all",
      () => call("GET", "notifications"),
      stale ? Infinity : fresh,
    );
    if (!receivers) return;
    fresh = receivers.length ? 2 : 60;
    const failing = receivers
      .filter(({ failure }) => failure && !stale)
      .map(({ name, failure }) => `Notifications do not reach receiver ${name}. ${failure}`);
    const advice = failing.length
      ? ["Check it, and its URL in server.notify. kalpha keeps trying."]
      : [];
    notice("notifications", "warn", [...failing, ...advice].join(" "));
    field("notify-test").disabled = stale || !receivers.length;
    setText(
      byId("notify-caption"),
      receivers.length
        ? "Of alarms and verdicts, for all rigs."
        : "Nobody is told of alarms. Name a mailbox or a webhook in server.notify.",
    );
    byId("receivers").hidden = !receivers.length;
    fill(byId("receivers"), receivers, () => receivers.map(row));
  };
}

/** @param {Delivery} delivery */
function row({ name, delivered, delivered_at, waiting, failure }) {
  const sent = delivered_at
    ? `${count(delivered)} delivered, the last at ${when(delivered_at)}`
    : "Nothing sent yet";
  const [tone, state] = failure
    ? ["warn", `${failure} ${count(waiting)} waiting`]
    : waiting
      ? ["idle", "Sending"]
      : [delivered ? "good" : "idle", sent];
  return element(
    "div",
    {},
    element("dt", {}, name),
    element("dd", { class: "state", "data-tone": tone }, state),
  );
}
