// Follow a rig over the WebSocket, notice when that stops, and come back.

import { apiUrl, rigPath } from "./api.js";
import { notice } from "./notices.js";

const STALE_MS = 1400;
const GIVE_UP_MS = 5000;
// A connection's first message holds ten minutes of trends. A busy service needs long for that, and
// giving up only adds to its work, so each try that got nothing waits twice as long, up to this.
const LONGEST_WAIT_MS = 80_000;
const RETRY_MS = 500;
const KEPT_SECONDS = 600;
const SIGNED_OUT = 4401;
const SILENT = "The service has sent no live data yet. It may be busy; this page keeps trying.";
const CUT =
  "The connection for live data was refused or cut. Check that the service runs, and that a " +
  "proxy passes WebSockets on. This page keeps trying.";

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
  let patience = GIVE_UP_MS;

  function markStale() {
    if (!live || live.stale) return;
    live.stale = true;
    onChange(live);
  }

  /** @param {Update} update */
  function take(update) {
    const surface = update.surface ?? live?.surface;
    if (!surface) return;
    if (live && update.type === "history" && shape(live) !== shape(update)) {
      // The settings have changed. The views hold on to the old, so they must get no more.
      clearInterval(watchdog);
      socket.onclose = socket.onmessage = null;
      return location.reload();
    }
    const trend = update.type === "update" && live ? extend(live.trend, update) : update.trend;
    live = { status: update.status, time: update.time, surface, trend, stale: false };
    onChange(live);
  }

  function connect() {
    const url = apiUrl(`${rigPath(rig)}/live`);
    url.protocol = url.protocol.replace("http", "ws");
    heard = performance.now();
    socket = new WebSocket(url);
    socket.onclose = ({ code, reason }) => {
      if (code === SIGNED_OUT) location.reload();
      notice("refused", "bad", code > SIGNED_OUT ? reason : live ? "" : CUT);
      markStale();
    };
    socket.onmessage = (event) => {
      [heard, patience] = [performance.now(), GIVE_UP_MS];
      notice("refused", "bad", "");
      take(JSON.parse(event.data));
    };
  }

  let checked = performance.now();
  const watchdog = setInterval(() => {
    const now = performance.now();
    // If this timer was held up, so were the messages: the page was busy, not the service.
    const busy = now - checked > STALE_MS / 2 && !document.hidden;
    checked = now;
    const closed = socket.readyState === WebSocket.CLOSED;
    if (busy && live && !closed) return;
    if (now - heard > STALE_MS) markStale();
    if (now - heard > (closed ? RETRY_MS : patience)) {
      if (!closed) patience = Math.min(2 * patience, LONGEST_WAIT_MS);
      if (!closed && !live) notice("refused", "bad", SILENT);
      socket.onclose = socket.onmessage = null;
      socket.close();
      connect();
    }
  }, 200);
  connect();
}

/** @param {Live | Update} message */
const shape = ({ status, trend }) => JSON.stringify([status.inputs, Object.keys(trend.series)]);

/**
 * In place, and never beyond ten minutes, so that a page that is left open does not grow.
 * @param {Trend} trend
 * @param {Update} update
 */
function extend(trend, update) {
  const kept = trend.time.findIndex((time) => time > update.time - KEPT_SECONDS);
  const dropped = kept < 0 ? trend.time.length : kept;
  const shift = (/** @type {unknown[]} */ column, /** @type {unknown[]} */ more) => {
    column.splice(0, dropped);
    column.push(...more);
  };
  shift(trend.time, update.trend.time);
  for (const [name, { min, mean, max }] of Object.entries(update.trend.series)) {
    shift(trend.series[name].mean, mean);
    shift(trend.series[name].min, min);
    shift(trend.series[name].max, max);
  }
  return trend;
}
