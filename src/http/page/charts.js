// Curves, heat maps and the state diagram.

import { element, table } from "./dom.js";
import { percent } from "./format.js";

/** Colours that stay distinct to colour-blind readers. */
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8a8a8a"];
const DARK = matchMedia("(prefers-color-scheme: dark)");

/**
 * The values after the first `observed` are a forecast, and are drawn dashed.
 * @typedef {{name: string, values: (number | null | undefined)[], observed?: number}} Curve
 */

/**
 * Plotly reads some tags in a name as markup.
 * @param {string} name
 */
const plain = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/**
 * @param {string} description For screen readers.
 * @param {(number | string)[]} months
 * @param {Curve[]} curves
 * @param {{format?: string, stacked?: boolean, axis?: string, named?: boolean}} [options] `format` is in d3's notation.
 */
export function chart(description, months, curves, { format = "", stacked = false, axis = "months from now", named = curves.length > 1 } = {}) {
  const holder = element("div", { className: "chart", role: "img", ariaLabel: description });
  const mode = months.length < 4 && !stacked ? "lines+markers" : "lines";
  const traces = curves.flatMap(({ name, values, observed = values.length }, index) => {
    const color = COLOURS[index % COLOURS.length];
    const trace = { name: plain(name), legendgroup: String(index), mode, stackgroup: stacked ? "all" : undefined };
    const part = (/** @type {number} */ start, /** @type {number} */ end) => ({ ...trace, x: months.slice(start, end), y: values.slice(start, end) });
    const ahead = { ...part(Math.max(0, observed - 1), values.length), name: `${trace.name}, forecast`, line: { color, dash: "dot" }, showlegend: false };
    return [{ ...part(0, observed), line: { color } }, ...(observed < values.length ? [ahead] : [])];
  });
  const layout = () => {
    const [ink, line, card] = ["--ink", "--line", "--card"].map((name) => getComputedStyle(holder).getPropertyValue(name));
    const common = { automargin: true, fixedrange: true, gridcolor: line, zerolinecolor: line };
    return {
      width: holder.clientWidth,
      paper_bgcolor: card,
      plot_bgcolor: card,
      font: { family: "system-ui, sans-serif", color: ink },
      margin: { l: 10, r: 10, t: 10, b: 10 },
      hovermode: "x unified",
      showlegend: named,
      legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" },
      xaxis: { ...common, title: { text: axis }, hoverformat: axis ? "" : "%b %Y" },
      yaxis: { ...common, tickformat: format, hoverformat: format || ",.0f", exponentformat: "B", rangemode: "tozero" },
    };
  };
  // Drawn once it has a width, and again when that or the colours change.
  const draw = () => {
    if (holder.isConnected) return void (holder.clientWidth && Plotly.react(holder, traces, layout(), { displayModeBar: false }));
    observer.disconnect();
    DARK.removeEventListener("change", draw);
    Plotly.purge(holder);
  };
  const observer = new ResizeObserver(draw);
  observer.observe(holder);
  DARK.addEventListener("change", draw);
  return holder;
}

/**
 * A table, so that every number can be read as text.
 * @param {string[]} states
 * @param {(number[] | null)[]} matrix
 * @param {number} [decimals]
 */
export function heatMap(states, matrix, decimals = 2) {
  const shown = states.flatMap((state, from) => (matrix[from] ? [{ state, chances: matrix[from] }] : []));
  const made = table(["from \\ to", ...states], shown.map(({ state, chances }) => [state, ...chances.map((chance) => percent(chance, decimals))]));
  const chances = shown.flatMap((row) => row.chances);
  made.querySelectorAll("td").forEach((cell, index) => {
    // The square root keeps small chances visible.
    cell.style.background = `rgb(var(--heat) / ${Math.sqrt(chances[index] ?? 0)})`;
  });
  return made;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 */
function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, String(value)));
  made.append(...children);
  return made;
}

/**
 * States on an ellipse, with the absorbing ones shaded.
 * @param {string[]} states
 * @param {{from: string, to: string}[]} moves
 */
export function stateDiagram(states, moves) {
  const [wide, high] = [54, 20];
  const place = (/** @type {string} */ state) => {
    const angle = (2 * Math.PI * states.indexOf(state)) / states.length;
    return { x: -200 * Math.cos(angle), y: -125 * Math.sin(angle) };
  };
  /** @typedef {{x: number, y: number}} Point */
  const rim = (/** @type {Point} */ centre, /** @type {Point} */ towards) => {
    const scale = 1.08 / Math.hypot((towards.x - centre.x) / wide, (towards.y - centre.y) / high);
    return `${centre.x + scale * (towards.x - centre.x)} ${centre.y + scale * (towards.y - centre.y)}`;
  };
  const arrows = moves.map(({ from, to }) => {
    const [start, end] = [place(from), place(to)];
    // Bending to one side keeps a move apart from its reverse.
    const bend = { x: (start.x + end.x) / 2 + 0.1 * (end.y - start.y), y: (start.y + end.y) / 2 - 0.1 * (end.x - start.x) };
    return shape("path", { d: `M ${rim(start, bend)} Q ${bend.x} ${bend.y} ${rim(end, bend)}`, fill: "none", stroke: "var(--soft)", "marker-end": "url(#arrow)" });
  });
  const nodes = states.flatMap((state) => {
    const { x, y } = place(state);
    const fill = moves.some((move) => move.from === state) ? "var(--tint)" : "var(--warm)";
    return [shape("ellipse", { cx: x, cy: y, rx: wide, ry: high, fill, stroke: "var(--soft)" }), shape("text", { x, y: y + 5, "text-anchor": "middle", "font-size": 14, fill: "currentColor" }, state)];
  });
  const tip = shape("marker", { id: "arrow", viewBox: "0 0 10 10", refX: 9, refY: 5, markerWidth: 9, markerHeight: 9, orient: "auto" }, shape("path", { d: "M0 0L10 5L0 10z", fill: "var(--soft)" }));
  const description = `State diagram: ${moves.map(({ from, to }) => `${from} to ${to}`).join(", ")}`;
  return shape("svg", { class: "diagram", viewBox: "-265 -160 530 320", role: "img", "aria-label": description }, tip, ...arrows, ...nodes);
}
