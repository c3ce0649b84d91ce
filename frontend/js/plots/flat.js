// The map from above: its mean, its σ, where it has data, or how it differs from another.

import { duration } from "../format.js";
import { ends, flat, measuredNear, secondsNear, section, sheet } from "../mesh.js";
import { conductanceText } from "../quantities.js";
import { inputAxis } from "./axes.js";
import {
  axis,
  certaintyScale,
  colorbar,
  dot,
  draw,
  lineWithBand,
  niceStep,
  steadyDots,
  token,
} from "./plot.js";
import { colorRange, FADING, KALPHA_COLORS, logOf, logStdRange } from "./scales.js";
import { drawSlice } from "./slices.js";

/**
 * @param {HTMLElement} node
 * @param {Surface} surface
 * @param {string} mode "mean", "std" or "data".
 * @param {Cut} cut
 * @param {Marks} marks
 * @param {(x: number, y: number) => void} onPick
 */
export function drawFlat(node, surface, mode, cut, marks, onPick) {
  if (surface.axes.length === 1) return drawLine(node, surface, mode, marks);
  const [first, second] = cut.plane.map((index) => surface.axes[index]);
  const mesh = { x: first.values, y: second.values };
  const std = section(surface, surface.std, cut);
  const heat = { ...mesh, type: "heatmap", zsmooth: "best" };
  const traces = [];
  if (mode === "mean") {
    const [low, high] = colorRange(surface);
    const z = section(surface, surface.mean, cut);
    const veil = FADING.map(([at, alpha]) => [at, `rgba(${token("veil")}, ${alpha})`]);
    const size = niceStep((high - low) / 16);
    const lines = {
      coloring: "none",
      showlabels: true,
      start: Math.floor(low / size) * size,
      end: high,
      size,
    };
    const contour = (
      /** @type {number[][]} */ values,
      /** @type {string} */ color,
      dash = "solid",
    ) => ({
      ...mesh,
      type: "contour",
      z: values,
      contours: {
        ...lines,
        labelfont: { color: token("text"), style: dash === "solid" ? "normal" : "italic" },
      },
      line: { color, width: 1, dash },
      hoverinfo: "skip",
    });
    traces.push(
      {
        ...heat,
        z,
        zmin: low,
        zmax: high,
        colorscale: KALPHA_COLORS,
        colorbar: colorbar("Kα", ".2f"),
        customdata: std.map((row) => row.map((value) => 2 * value)),
        text: section(surface, surface.verified, cut).map((row, i) =>
          row.map(
            (share, j) =>
              `${conductanceText(surface, z[i][j])}, ${share > 0.5 ? "verified" : "not verified"}`,
          ),
        ),
        hovertemplate: "Kα %{z:.3f} ± %{customdata:.3f}, %{text}<extra></extra>",
      },
      contour(z, "#ffffff"),
      {
        ...heat,
        z: std,
        zmin: 0,
        zmax: surface.prior_std / 2,
        colorscale: veil,
        showscale: false,
        hoverinfo: "skip",
      },
      ...(marks.truth ? [contour(section(surface, marks.truth, cut), token("text"), "dot")] : []),
    );
  } else if (mode === "std") {
    const [low, high] = logStdRange(surface);
    const tickvals = [0, 1, 2, 3, 4].map((i) => low + ((high - low) * i) / 4);
    const ticktext = tickvals.map((tick) => `±${(2 * 10 ** tick).toPrecision(2)}`);
    traces.push({
      ...heat,
      z: std.map((row) => row.map(logOf)),
      zmin: low,
      zmax: high,
      colorscale: certaintyScale(),
      colorbar: { ...colorbar("Band", ""), tickvals, ticktext },
      customdata: std.map((row) => row.map((value) => 2 * value)),
      hovertemplate: "± %{customdata:.3f}<extra></extra>",
    });
  } else {
    const seconds = sheet(
      surface.axes.map(({ grid }) => grid),
      cut,
      (point) => secondsNear(surface, point),
    );
    // Where there is room, blank lines lift it clear of the marks on its grid point.
    const label = second.grid.length < 7 ? "%{text}<br>&nbsp;<br>&nbsp;" : "%{text}";
    traces.push({
      type: "heatmap",
      x: first.grid,
      y: second.grid,
      z: seconds.map((row) => row.map((value) => Math.log10(1 + value))),
      text: seconds.map((row) => row.map((value) => (value < 0.5 ? "none" : duration(value)))),
      texttemplate: first.grid.length < 12 ? label : "",
      hovertemplate: "%{text}<extra></extra>",
      zmin: 0,
      zmax: Math.log10(Math.max(100, ...flat(surface.seconds))),
      // Only half of the scale, so that one colour of text can be read on all of it.
      colorscale: ["unknown", "half-sure"].map((name, at) => [at, token(name)]),
      textfont: { color: token("text") },
      showscale: false,
      xgap: 2,
      ygap: 2,
    });
  }
  if (mode !== "data") traces.push(...border(mesh, section(surface, surface.verified, cut)));
  const at = (/** @type {(number[] | undefined)[]} */ points) => {
    const [x, y] = cut.plane.map((index) =>
      points.flatMap((point) => (point ? [point[index]] : [])),
    );
    return { x, y, mode: "markers", hoverinfo: "skip", cliponaxis: false };
  };
  const measured = measuredNear(surface, cut.through, cut.plane);
  traces.push(
    { ...at(measured.map(({ point }) => point)), ...steadyDots(measured, 7), hoverinfo: "text" },
    {
      ...at(marks.trail ?? []),
      name: "Trail",
      mode: "lines",
      line: { color: token("marker"), width: 2 },
    },
    {
      ...at([marks.next]),
      name: "Next",
      marker: { ...dot(13), color: token("second"), symbol: "diamond" },
    },
    {
      ...at([marks.picked]),
      name: "Picked",
      marker: { ...dot(13), color: token("text"), symbol: "cross" },
    },
    { ...at([marks.now]), name: "Operating point", marker: dot(12) },
  );
  const click = (/** @type {PlotEvent} */ { points }) => points && onPick(points[0].x, points[0].y);
  draw(node, traces, frame(first, second, mode === "data"), { click });
}

/**
 * Of the verified region: dashes on a plain line, which show on any colour. They close within the plot's edge.
 * @param {{x: number[], y: number[]}} mesh
 * @param {number[][]} verified
 */
function border(mesh, verified) {
  if (!verified.flat().some((share) => share > 0.5)) return [];
  const [x, y] = [mesh.x, mesh.y].map((values) => {
    const [lower, upper] = [values[0], values[values.length - 1]];
    const rim = (upper - lower) / 100;
    return [lower, lower + rim, ...values.slice(1, -1), upper - rim, upper];
  });
  const none = x.map(() => 0);
  const outline = {
    name: "Verified",
    type: "contour",
    x,
    y,
    z: [none, ...verified.map((row) => [0, ...row, 0]), none],
    contours: { coloring: "none", start: 0.5, end: 0.5, size: 1 },
    hoverinfo: "skip",
  };
  return [
    { ...outline, line: { color: token("card"), width: 4 } },
    { ...outline, line: { color: token("text"), width: 2, dash: "dash" } },
  ];
}

/**
 * @param {HTMLElement} node
 * @param {Comparison} comparison
 * @param {Cut} cut
 */
export function drawDifference(node, comparison, cut) {
  const reach = niceStep(Math.max(Math.abs(comparison.largest), 0.01));
  if (comparison.axes.length === 1) {
    const [along] = comparison.axes;
    const traces = lineWithBand(along.values, flat(comparison.difference), flat(comparison.std));
    const yaxis = axis("Difference in Kα", {
      zeroline: true,
      zerolinecolor: token("text"),
      fixedrange: true,
    });
    return draw(node, traces, { xaxis: fixed(along), yaxis });
  }
  const [first, second] = cut.plane.map((index) => comparison.axes[index]);
  const [z, std] = [comparison.difference, comparison.std].map((values) =>
    section(comparison, values, cut),
  );
  const beyond = second.values.flatMap((y, i) =>
    first.values.filter((_, j) => Math.abs(z[i][j]) > 2 * std[i][j]).map((x) => [x, y]),
  );
  const heat = {
    type: "heatmap",
    x: first.values,
    y: second.values,
    z,
    zsmooth: "best",
    zmin: -reach,
    zmax: reach,
    colorscale: [
      [0, "#2f74b5"],
      [0.5, token("grid")],
      [1, "#d1603d"],
    ],
    colorbar: colorbar("ΔKα", "+.2~f"),
    hovertemplate: "%{z:+.3f}<extra></extra>",
  };
  const [x, y] = [0, 1].map((index) => beyond.map((point) => point[index]));
  const dots = {
    x,
    y,
    mode: "markers",
    marker: { color: token("text"), size: 3 },
    hoverinfo: "skip",
  };
  draw(node, [heat, dots], frame(first, second, false));
}

/**
 * A map of one input.
 * @param {HTMLElement} node
 * @param {Surface} surface
 * @param {string} mode
 * @param {Marks} marks
 */
function drawLine(node, surface, mode, marks) {
  const [along] = surface.axes;
  const color = token("accent");
  const upwards = { rangemode: "tozero", fixedrange: true };
  if (mode === "std") {
    const y = flat(surface.std).map((std) => 2 * std);
    const line = { x: along.values, y, mode: "lines", line: { color } };
    const top = 2 * 10 ** logStdRange(surface)[1];
    draw(node, [line], {
      xaxis: fixed(along),
      yaxis: axis("Band (± Kα)", { range: [0, top], fixedrange: true }),
    });
  } else if (mode === "data") {
    const bars = { type: "bar", x: along.grid, y: surface.seconds, marker: { color } };
    draw(node, [bars], {
      xaxis: inputAxis(along, { fixedrange: true }),
      yaxis: axis("Data nearby (s)", upwards),
    });
  } else drawSlice(node, surface, 0, marks.now ?? along.values.slice(0, 1), marks);
}

/**
 * @param {MeshAxis} along
 * @param {number} [margin]
 */
function fixed(along, margin = 0) {
  const [lower, upper] = ends(along);
  return inputAxis(along, {
    range: [lower - margin, upper + margin],
    fixedrange: true,
    showgrid: false,
  });
}

/**
 * @param {MeshAxis & {grid?: number[]}} first
 * @param {MeshAxis & {grid?: number[]}} second
 * @param {boolean} cells Whether to leave room for the outer grid points' cells.
 */
function frame(first, second, cells) {
  const [xaxis, yaxis] = [first, second].map((along) =>
    fixed(along, cells && along.grid ? (along.grid[1] - along.grid[0]) / 2 : 0),
  );
  return { xaxis, yaxis, margin: { l: 8, r: 12, t: 10, b: 8 } };
}
