// Choose the rig and the view, and keep the page in step with them.

import { byId, element, field, markCurrent, setText } from "./dom.js";
import { words } from "./format.js";
import { follow } from "./live.js";
import { notificationsPanel } from "./notifications.js";
import { showProposals } from "./proposals.js";
import { connectRelearning } from "./relearning.js";
import { enter } from "./session.js";
import { settingsView } from "./settings/view.js";
import { connectSwitch, showStatus } from "./status.js";
import { steeringPanel } from "./steering.js";
import { connectUnits } from "./units.js";
import { cycleView } from "./views/cycle.js";
import { eventsView } from "./views/events.js";
import { mapView } from "./views/map.js";
import { modelsView } from "./views/models.js";
import { pointsView } from "./views/points.js";
import { signalsView } from "./views/signals.js";
import { trendsView } from "./views/trends.js";

const DRAW_MS = 500;
// A tab that was hidden, or a computer that slept, must not pass for a slow drawing.
const LONGEST_REST_MS = 5000;

const names = (await enter()).map(({ name }) => name);
const rig =
  names.find((name) => name === new URLSearchParams(location.search).get("rig")) ?? names[0];
const chooser = field("rig");
chooser.append(...names.map((name) => element("option", {}, name)));
chooser.value = rig;
chooser.hidden = names.length === 1;
chooser.addEventListener("change", () => {
  location.search = new URLSearchParams({ rig: chooser.value }).toString();
});
setText(byId("rig-name"), rig);
byId("rig-name").hidden = !chooser.hidden;
byId("gate").hidden = true;
byId("app").hidden = byId("views").hidden = false;

/** @type {Live | undefined} */
let newest;
let timer = 0;
let frame = 0;

/** @type {Record<string, View>} */
const views = {
  map: mapView(redraw),
  cycle: cycleView(rig, redraw),
  trends: trendsView(rig, redraw),
  points: pointsView(rig, redraw),
  models: modelsView(rig, redraw),
  signals: signalsView,
  events: eventsView(rig, redraw),
  settings: settingsView(rig, redraw),
};

// Only the newest state is drawn, and only in a visible tab, so nothing can pile up.
function redraw() {
  clearTimeout(timer);
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => {
    const began = performance.now();
    const [, asked, part = ""] = location.hash.split("/");
    const shown = Object.hasOwn(views, asked) ? asked : "map";
    for (const name in views) byId(`view-${name}`).hidden = name !== shown;
    markCurrent(byId("views"), `#/${shown}`);
    document.title = `${words(shown)} · ${rig} · kalpha`;
    try {
      if (newest) views[shown](newest, part);
    } finally {
      // Without a graphics card the 3-D view is slow, which shows only in the next frames.
      const rest = () => {
        const wanted = Math.max(DRAW_MS, 3 * (performance.now() - began));
        timer = setTimeout(redraw, Math.min(wanted, LONGEST_REST_MS));
      };
      frame = requestAnimationFrame(() => {
        frame = requestAnimationFrame(rest);
      });
    }
  });
}

connectSwitch(rig);
connectUnits(field("units"));
const showRelearning = connectRelearning(rig, redraw);
const showNotifications = notificationsPanel();
const showSteering = steeringPanel(rig);
follow(rig, (live) => {
  if (!newest) redraw();
  newest = live;
  showStatus(live);
  showProposals(live);
  showRelearning(live);
  showNotifications(live);
  showSteering(live);
  document.body.dataset.started ??= "";
});
addEventListener("hashchange", redraw);
byId("theme").addEventListener("click", redraw);
redraw();
