// Curves, heat maps and the state diagram.

import { element, percent, table } from "./dom.js";

/** Colours that stay distinct to colour-blind readers. */
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"];

/** @typedef {{name: string, values: (number | null | undefined)[]}} Curve */

/**
 * Plotly reads some tags in a name as markup.
 * @param {string} name
 */
const plain = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/**
 * @param {string} description For screen readers.
 * @param {number[]} months
 * @param {Curve[]} curves
 * @param {{format?: string, stacked?: boolean}} [options] `format` is in d3's notation.
 */
export function chart(description, months, curves, { format = ",.0f", stacked = false } = {}) {
  const holder = element("div", { className: "chart", role: "img", ariaLabel: description });
  const mode = months.length < 4 && !stacked ? "lines+markers" : "lines";
  const traces = curves.map(({ name, values }) => ({ x: months, y: values, name: plain(name), mode, stackgroup: stacked ? "all" : undefined }));
  const layout = {
    colorway: COLOURS,
    font: { family: "system-ui, sans-serif" },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    hovermode: "x unified",
    showlegend: curves.length > 1,
    legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" },
    xaxis: { title: { text: "months from now" }, automargin: true, fixedrange: true },
    yaxis: { tickformat: format, rangemode: "tozero", automargin: true, fixedrange: true },
  };
  // Drawn once it has a width, and again when that changes.
  const observer = new ResizeObserver(() => {
    if (holder.isConnected) return void Plotly.react(holder, traces, { ...layout, width: holder.clientWidth }, { displayModeBar: false });
    observer.disconnect();
    Plotly.purge(holder);
  });
  observer.observe(holder);
  return holder;
}

/**
 * A table, so that every number can be read as text.
 * @param {string[]} states
 * @param {(number[] | null)[]} matrix
 */
export function heatMap(states, matrix) {
  const shown = states.flatMap((state, from) => (matrix[from] ? [{ state, chances: matrix[from] }] : []));
  const made = table(["from \\ to", ...states], shown.map(({ state, chances }) => [state, ...chances.map(percent)]));
  const chances = shown.flatMap((row) => row.chances);
  made.querySelectorAll("td").forEach((cell, index) => {
    // The square root keeps small chances visible.
    cell.style.background = `rgb(86 180 233 / ${Math.sqrt(chances[index] ?? 0)})`;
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
    return shape("path", { d: `M ${rim(start, bend)} Q ${bend.x} ${bend.y} ${rim(end, bend)}`, fill: "none", stroke: "#55616f", "marker-end": "url(#arrow)" });
  });
  const nodes = states.flatMap((state) => {
    const { x, y } = place(state);
    const fill = moves.some((move) => move.from === state) ? "#e4f0f9" : "#f8ddcb";
    return [shape("ellipse", { cx: x, cy: y, rx: wide, ry: high, fill, stroke: "#55616f" }), shape("text", { x, y: y + 5, "text-anchor": "middle", "font-size": 14 }, state)];
  });
  const tip = shape("marker", { id: "arrow", viewBox: "0 0 10 10", refX: 9, refY: 5, markerWidth: 9, markerHeight: 9, orient: "auto" }, shape("path", { d: "M0 0L10 5L0 10z", fill: "#55616f" }));
  const description = `State diagram: ${moves.map(({ from, to }) => `${from} to ${to}`).join(", ")}`;
  return shape("svg", { class: "diagram", viewBox: "-265 -160 530 320", role: "img", "aria-label": description }, tip, ...arrows, ...nodes);
}
