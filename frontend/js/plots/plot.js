// What all plots share: the theme, and drawing that never fights the user.

const CONFIG = { displayModeBar: false, doubleClick: "reset", showTips: false };
// plotly.js keeps something of each drawing for as long as a 3-D scene lives, so a scene is
// replaced after this many. That is every ten minutes at the dashboard's pace.
const DRAWINGS_A_SCENE = 1200;
const RESIZE_MS = 100;
/** @type {WeakMap<HTMLElement, number>} */
const drawings = new WeakMap();
/** @type {WeakSet<HTMLElement>} */
const watched = new WeakSet();
/** @type {Map<HTMLElement, number>} */
const heldUntil = new Map();
/** @type {WeakMap<HTMLElement, string>} */
const drawn = new WeakMap();

/** @param {string} name */
export const token = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/**
 * plotly.js reads a few HTML tags in any text, and names come from the user.
 * @param {string} text
 */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

/**
 * @param {string} title
 * @param {object} [more]
 */
export const axis = (title, more) => ({
  title: { text: plain(title), standoff: 6 },
  gridcolor: token("grid"),
  linecolor: token("line"),
  zeroline: false,
  automargin: true,
  ...more,
});

/**
 * The area between two edges. A null in `lower` breaks it.
 * @param {(number | string)[]} x
 * @param {(number | null)[]} lower
 * @param {(number | null)[]} upper
 */
export function outline(x, lower, upper) {
  /** @type {{x: (number | string | null)[], y: (number | null)[]}} */
  const path = { x: [], y: [] };
  for (let start = 0, end = 0; start < x.length; start = end + 1) {
    end = lower.indexOf(null, start);
    if (end < 0) end = x.length;
    path.x.push(...x.slice(start, end), ...x.slice(start, end).reverse(), null);
    path.y.push(...upper.slice(start, end), ...lower.slice(start, end).reverse(), null);
  }
  return { ...path, mode: "none", fill: "toself", fillcolor: token("band"), hoverinfo: "skip" };
}

/**
 * A line inside its ±2σ band.
 * @param {number[]} x
 * @param {number[]} mean
 * @param {number[]} std
 */
export function lineWithBand(x, mean, std) {
  const [lower, upper] = [-2, 2].map((k) => mean.map((value, i) => value + k * std[i]));
  return [
    outline(x, lower, upper),
    {
      x,
      y: mean,
      customdata: std.map((value) => 2 * value),
      mode: "lines",
      line: { color: token("accent"), width: 2 },
      hovertemplate: "%{y:.3f} ± %{customdata:.3f}<extra></extra>",
    },
  ];
}

/**
 * @param {HTMLElement} node
 * @param {object[]} traces
 * @param {Record<string, unknown> & { scene?: object }} layout
 * @param {Record<string, (event: PlotEvent) => void>} [listeners] Those of the first call stay.
 */
export function draw(node, traces, layout, listeners = {}) {
  if (isHeld(node) || !node.offsetParent) return;
  const key = JSON.stringify([traces, layout, token("card")]);
  if (drawn.get(node) === key) return;
  drawn.set(node, key);
  const size = Number.parseFloat(getComputedStyle(document.documentElement).fontSize) * 0.75;
  const shared = {
    uirevision: "kept",
    showlegend: false,
    margin: { l: 8, r: 8, t: 4, b: 8 },
    paper_bgcolor: token("card"),
    plot_bgcolor: token("card"),
    font: { family: token("font"), size, color: token("muted") },
    hoverlabel: {
      bgcolor: token("card"),
      bordercolor: token("line"),
      font: { color: token("text") },
    },
  };
  const scene = layout.scene && { scene: { ...layout.scene, ...renewScene(node) } };
  Plotly.react(node, traces, { ...shared, ...layout, ...scene }, CONFIG);
  if (watched.has(node)) return;
  watch(node);
  for (const [name, listener] of Object.entries(listeners)) {
    /** @type {PlotNode} */ (node).on(`plotly_${name}`, listener);
  }
}

/**
 * Count a drawing, and discard the scene if it is due.
 * @param {HTMLElement} node
 * @returns {{ camera?: object }}
 */
function renewScene(node) {
  const camera = cameraOf(node);
  const count = (drawings.get(node) ?? 0) + 1;
  drawings.set(node, count);
  if (count % DRAWINGS_A_SCENE === 0) {
    // A browser frees a context late, and takes the oldest away once a page has sixteen.
    const context = node.querySelector("canvas")?.getContext("webgl");
    Plotly.purge(node);
    context?.getExtension("WEBGL_lose_context")?.loseContext();
  }
  return camera ? { camera } : {};
}

/**
 * Of a 3-D plot, as it is now. The public layout does not follow every move.
 * @param {HTMLElement} node
 */
const cameraOf = (node) => /** @type {PlotNode} */ (node)._fullLayout?.scene?._scene?.getCamera();

/** From a sure map to an unknown one. */
export const certaintyScale = () =>
  ["sure", "half-sure", "unknown"].map((name, i) => [i / 2, token(name)]);

/**
 * @param {string} title
 * @param {string} tickformat
 */
export const colorbar = (title, tickformat) => ({
  title: { text: title },
  thickness: 10,
  len: 0.8,
  outlinewidth: 0,
  tickformat,
});

/** @param {number} size */
export const dot = (size) => ({
  color: token("marker"),
  size,
  line: { color: token("card"), width: 1.5 },
});

/**
 * What a trace of steady points has besides its coordinates.
 * @param {Measured[]} points
 * @param {number} size
 */
export const steadyDots = (points, size) => ({
  name: "Steady points",
  mode: "markers",
  marker: { ...dot(size), color: token("text") },
  cliponaxis: false,
  text: points.map(({ kalpha, scatter }) => `${kalpha.toFixed(3)} ± ${scatter.toFixed(3)}`),
  hovertemplate: "Measured %{text}<extra></extra>",
});

/** @param {HTMLElement} node */
function watch(node) {
  watched.add(node);
  const settle = () => heldUntil.set(node, performance.now() + 400);
  node.addEventListener("pointerdown", () => heldUntil.set(node, Infinity), true);
  node.addEventListener("wheel", settle, { capture: true, passive: true });
  for (const type of ["pointerup", "pointercancel", "blur"]) {
    addEventListener(type, () => heldUntil.get(node) === Infinity && settle(), true);
  }
  // plotly.js's own resize waits on a timer, which may run out in the middle of a drag.
  let timer = 0;
  const fitSoon = () => {
    clearTimeout(timer);
    timer = setTimeout(fit, RESIZE_MS);
  };
  const fit = () => {
    if (isHeld(node)) return fitSoon();
    const camera = cameraOf(node);
    const kept = camera && { "scene.camera": camera };
    if (node.offsetParent) Plotly.relayout(node, { autosize: true, ...kept });
  };
  new ResizeObserver(fitSoon).observe(node);
}

/**
 * plotly.js puts a 3-D camera back if it draws or resizes during a drag or a zoom.
 * @param {HTMLElement} node
 */
function isHeld(node) {
  return performance.now() < (heldUntil.get(node) ?? 0);
}

/**
 * The least of 1, 2 or 5 times a power of ten that is no smaller.
 * @param {number} value
 */
export function niceStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((factor) => factor * power >= value) ?? 10);
}
