// Take snapshots, list them, and download them.

import { apiUrl, call, rigPath } from "./api.js";
import { byId, element } from "./dom.js";
import { duration, localTime } from "./format.js";
import { attempt } from "./notices.js";

const PAGE = 20;
const MOST = 500;
const REFRESH_MS = 5000;

/** @param {string} rig */
export function connectSnapshots(rig) {
  const name = /** @type {HTMLInputElement} */ (byId("snapshot-name"));
  let limit = PAGE;
  let shown = "";

  async function refresh() {
    /** @type {{items: Snapshot[], total: number}} */
    const page = await call("GET", `snapshots?${new URLSearchParams({ rig, limit: `${limit}` })}`);
    if (JSON.stringify(page) === shown) return;
    shown = JSON.stringify(page);
    const empty = element("li", { class: "caption" }, "None yet.");
    byId("snapshots").replaceChildren(...(page.total ? page.items.map(row) : [empty]));
    byId("older").hidden = limit >= Math.min(page.total, MOST);
  }

  const load = () => attempt("The snapshots could not be listed.", refresh);
  byId("take").addEventListener("submit", (event) => {
    event.preventDefault();
    attempt("The snapshot was not taken.", async () => {
      await call("POST", `${rigPath(rig)}/snapshots`, { name: name.value });
      name.value = "";
      await load();
    });
  });
  byId("older").addEventListener("click", () => {
    limit = Math.min(limit + PAGE, MOST);
    shown = "";
    load();
  });
  setInterval(() => document.hidden || document.body.matches(".stale") || load(), REFRESH_MS);
  load();
}

/** @param {Snapshot} snapshot */
function row(snapshot) {
  const taken = localTime(new Date(snapshot.created_at)).slice(0, 16);
  const facts = `${taken} · ${duration(snapshot.learned_seconds)} learned`;
  const href = apiUrl(`snapshots/${snapshot.id}/export?format=json`).href;
  const label = `Download ${snapshot.name} as JSON`;
  return element(
    "li",
    {},
    element("div", {}, element("p", {}, snapshot.name), element("p", { class: "caption" }, facts)),
    element("a", { class: "button", href, download: "", "aria-label": label }, "↓ JSON"),
  );
}
