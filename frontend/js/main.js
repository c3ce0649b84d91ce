// Choose the rig, and keep the page in step with it.

import { call } from "./api.js";
import { byId, element } from "./dom.js";
import { follow } from "./live.js";
import { notice } from "./notices.js";
import { drawSlices } from "./slices.js";
import { connectSnapshots } from "./snapshots.js";
import { connectSwitch, showStatus } from "./status.js";
import { drawSurface } from "./surface.js";
import { drawTrend } from "./trend.js";

const DRAW_MS = 500;

/** @returns {Promise<string[]>} */
async function rigNames() {
  for (;;) {
    try {
      const rigs = /** @type {RigStatus[]} */ (await call("GET", "rigs"));
      notice("service", "bad", "");
      return rigs.map(({ name }) => name);
    } catch {
      notice("service", "bad", "The service does not answer. This page keeps trying.");
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
  }
}

const names = await rigNames();
const rig =
  names.find((name) => name === new URLSearchParams(location.search).get("rig")) ?? names[0];
const chooser = /** @type {HTMLSelectElement} */ (byId("rig"));
chooser.append(...names.map((name) => element("option", {}, name)));
chooser.value = rig;
chooser.addEventListener("change", () => {
  location.search = new URLSearchParams({ rig: chooser.value }).toString();
});
document.title = `${rig} · kalpha`;
connectSwitch(rig);
connectSnapshots(rig);

/** @type {Live | undefined} */
let undrawn;
follow(rig, (live) => {
  showStatus(live);
  undrawn = live;
});

// Only the newest state is drawn, and only in a visible tab, so nothing can pile up.
function drawNewest() {
  const began = performance.now();
  if (undrawn) for (const draw of [drawSurface, drawSlices, drawTrend]) draw(undrawn);
  undrawn = undefined;
  const rest = Math.max(DRAW_MS, 3 * (performance.now() - began));
  setTimeout(() => requestAnimationFrame(drawNewest), rest);
}
drawNewest();
