// Follow a rig over the WebSocket, notice when that stops, and come back.

import { apiUrl, rigPath } from "./api.js";

const STALE_MS = 1400;
const GIVE_UP_MS = 5000;
const RETRY_MS = 500;
const KEPT_ESTIMATES = 6000;

/**
 * @param {string} rig
 * @param {(live: Live) => void} onChange
 */
export function follow(rig, onChange) {
  /** @type {Live | undefined} */
  let live;
  /** @type {WebSocket} */
  let socket;
  let heard = 0;

  function markStale() {
    if (!live || live.stale) return;
    live.stale = true;
    onChange(live);
  }

  /** @param {Update} update */
  function take(update) {
    const surface = update.surface ?? live?.surface;
    if (!surface) return;
    const before = update.type === "history" ? [] : (live?.estimates ?? []);
    const estimates = before.concat(update.estimates).slice(-KEPT_ESTIMATES);
    live = { status: update.status, time: update.time, surface, estimates, stale: false };
    onChange(live);
  }

  function connect() {
    const url = apiUrl(`${rigPath(rig)}/live`);
    url.protocol = url.protocol.replace("http", "ws");
    heard = performance.now();
    socket = new WebSocket(url);
    socket.onclose = markStale;
    socket.onmessage = (event) => {
      heard = performance.now();
      take(JSON.parse(event.data));
    };
  }

  let checked = performance.now();
  setInterval(() => {
    const now = performance.now();
    // If this timer was held up, so were the messages: the page was busy, not the service.
    const busy = now - checked > STALE_MS / 2 && !document.hidden;
    checked = now;
    if (busy) return;
    const closed = socket.readyState === WebSocket.CLOSED;
    if (now - heard > STALE_MS) markStale();
    if (now - heard > (closed ? RETRY_MS : GIVE_UP_MS)) {
      socket.onclose = socket.onmessage = null;
      socket.close();
      connect();
    }
  }, 200);
  connect();
}
