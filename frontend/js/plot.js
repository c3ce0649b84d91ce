// What all plots share: the theme, the Kα range, and drawing that never fights the user.

const CONFIG = { displayModeBar: false, doubleClick: "reset" };
/** @type {WeakSet<HTMLElement>} */
const watched = new WeakSet();
/** @type {Map<HTMLElement, number>} */
const heldUntil = new Map();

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

/** @type {[number, number]} */
let widest = [Infinity, -Infinity];

/**
 * The prior's band, widened when the map leaves it. It never narrows, so that axes hold still.
 * @param {Surface} surface
 */
export function kalphaRange(surface) {
  const { prior_mean: mean, prior_std: std } = surface;
  const values = /** @type {number[][]} */ ([surface.mean]).flat(4);
  const reach = (/** @type {number} */ beyond) =>
    Math.max(2.1, Math.ceil(beyond / std + 0.2)) * std;
  widest = [
    Math.min(widest[0], mean - reach(mean - Math.min(...values))),
    Math.max(widest[1], mean + reach(Math.max(...values) - mean)),
  ];
  return [...widest];
}

/**
 * A line inside its ±2σ band. A null in `mean` breaks both.
 * @param {(number | string)[]} x
 * @param {(number | null)[]} mean
 * @param {number[]} std
 */
export function lineWithBand(x, mean, std) {
  /** @type {{x: (number | string | null)[], y: (number | null)[]}} */
  const outline = { x: [], y: [] };
  for (let start = 0, end = 0; start < x.length; start = end + 1) {
    end = mean.indexOf(null, start);
    if (end < 0) end = x.length;
    const run = Array.from({ length: end - start }, (_, i) => start + i);
    const back = run.toReversed();
    outline.x.push(...run.map((i) => x[i]), ...back.map((i) => x[i]), null);
    const edge = (/** @type {number} */ i, /** @type {number} */ k) => Number(mean[i]) + k * std[i];
    outline.y.push(...run.map((i) => edge(i, 2)), ...back.map((i) => edge(i, -2)), null);
  }
  return [
    { ...outline, mode: "none", fill: "toself", fillcolor: token("band"), hoverinfo: "skip" },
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
 * @param {object} layout
 */
export function draw(node, traces, layout) {
  if (!watched.has(node)) watch(node);
  // plotly.js puts a 3-D camera back if data arrive during a drag or a zoom.
  if (performance.now() < (heldUntil.get(node) ?? 0) || !node.offsetParent) return;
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
  Plotly.react(node, traces, { ...shared, ...layout }, CONFIG);
}

/** @param {HTMLElement} node */
function watch(node) {
  watched.add(node);
  const settle = () => heldUntil.set(node, performance.now() + 400);
  node.addEventListener("pointerdown", () => heldUntil.set(node, Infinity), true);
  node.addEventListener("wheel", settle, { capture: true, passive: true });
  for (const type of ["pointerup", "pointercancel", "blur"]) {
    addEventListener(type, () => heldUntil.get(node) === Infinity && settle(), true);
  }
  new ResizeObserver(() => {
    if (node.offsetParent && node.classList.contains("js-plotly-plot")) Plotly.Plots.resize(node);
  }).observe(node);
}
