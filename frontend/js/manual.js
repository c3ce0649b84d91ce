// Keep the header's link on the manual's page about the view that is shown.

import { byId } from "./dom.js";

const PAGES = new Map([
  ["map", "manual/understanding/#the-map"],
  ["cycle", "manual/maps/#the-cycle"],
  ["trends", "manual/maps/#trends-and-notes"],
  ["points", "manual/understanding/#steady-points"],
  ["models", "manual/maps/#snapshots"],
  ["signals", "manual/connect/"],
  ["events", "manual/maps/#alarms"],
  ["settings", "manual/settings/"],
]);

function follow() {
  const view = location.hash.split("/")[1] ?? "map";
  byId("manual").setAttribute("href", PAGES.get(view) ?? "manual/");
}

addEventListener("hashchange", follow);
follow();
