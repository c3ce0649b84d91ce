// The event log.

import { apiUrl, call, download } from "../api.js";
import { byId, element, field, fill, setText } from "../dom.js";
import { count, when, words } from "../format.js";
import { attempt } from "../notices.js";
import { Query, showPager } from "../query.js";

const PAGE = 50;

/**
 * @param {string} rig
 * @param {() => void} redraw
 * @returns {View}
 */
export function eventsView(rig, redraw) {
  /** @type {Query<Page<LogEvent>>} */
  const query = new Query(redraw);
  let offset = 0;
  const turn = (/** @type {number} */ to) => {
    offset = to;
    redraw();
  };
  const filter = () => ({
    rig,
    kind: field("event-kinds").value.split(" ").filter(Boolean),
    search: field("event-search").value,
  });
  for (const id of ["event-kinds", "event-search"])
    byId(id).addEventListener("input", () => turn(0));
  byId("events-csv").addEventListener("click", () =>
    attempt("The events were not downloaded.", () => download(apiUrl("events/export", filter()))),
  );

  return ({ stale }) => {
    const url = apiUrl("events", { ...filter(), offset, limit: PAGE });
    const page = query.get(url.href, () => call("GET", url), stale ? Infinity : 2);
    byId("no-events").hidden = !query.failure && page?.total !== 0;
    setText(
      byId("no-events"),
      query.failure || "No event matches. Change the filter or the search.",
    );
    if (!page) return;
    fill(byId("events"), page.items, () => page.items.map(row));
    showPager(byId("event-pager"), offset, PAGE, page.total, turn);
  };
}

/** @param {LogEvent} event */
function row({ time, kind, actor, frame, snapshot, detail }) {
  const alarming = ["alarm", "deploy_failed", "deploy_unconfirmed"].includes(kind);
  const link = snapshot
    ? [
        " ",
        element(
          "a",
          { href: `#/models/${snapshot}`, "aria-label": `Open snapshot ${snapshot}` },
          "Open",
        ),
      ]
    : [];
  return element(
    "tr",
    {},
    element("td", {}, when(time)),
    element(
      "td",
      alarming ? { class: "state", "data-tone": "warn" } : {},
      words(kind).replace("Plc", "PLC"),
    ),
    element("td", {}, actor),
    element("td", { class: "number" }, frame === null ? "" : count(frame)),
    element("td", {}, detail, ...link),
  );
}
