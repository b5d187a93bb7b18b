// Heat maps and the state diagram.

import { shape, table } from "./dom.js";
import { percent } from "./format.js";

/**
 * A table, so that every number can be read as text.
 * @param {string[]} states
 * @param {(number[] | null)[]} matrix
 * @param {number} [decimals]
 */
export function heatMap(states, matrix, decimals = 2) {
  const shown = states.flatMap((state, from) => (matrix[from] ? [{ state, chances: matrix[from] }] : []));
  const made = table(
    ["from \\ to", ...states],
    shown.map(({ state, chances }) => [state, ...chances.map((chance) => percent(chance, decimals))]),
  );
  const chances = shown.flatMap((row) => row.chances);
  made.querySelectorAll("td").forEach((cell, index) => {
    // The square root keeps small chances visible.
    cell.style.background = `rgb(var(--heat) / ${Math.sqrt(chances[index] ?? 0)})`;
  });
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
    const bend = {
      x: (start.x + end.x) / 2 + 0.1 * (end.y - start.y),
      y: (start.y + end.y) / 2 - 0.1 * (end.x - start.x),
    };
    return shape("path", {
      d: `M ${rim(start, bend)} Q ${bend.x} ${bend.y} ${rim(end, bend)}`,
      fill: "none",
      stroke: "var(--soft)",
      "marker-end": "url(#arrow)",
    });
  });
  const nodes = states.flatMap((state) => {
    const { x, y } = place(state);
    const fill = moves.some((move) => move.from === state) ? "var(--tint)" : "var(--warm)";
    return [
      shape("ellipse", { cx: x, cy: y, rx: wide, ry: high, fill, stroke: "var(--soft)" }),
      shape("text", { x, y: y + 5, "text-anchor": "middle", "font-size": 14, fill: "currentColor" }, state),
    ];
  });
  const tip = shape(
    "marker",
    { id: "arrow", viewBox: "0 0 10 10", refX: 9, refY: 5, markerWidth: 9, markerHeight: 9, orient: "auto" },
    shape("path", { d: "M0 0L10 5L0 10z", fill: "var(--soft)" }),
  );
  const description = `State diagram: ${moves.map(({ from, to }) => `${from} to ${to}`).join(", ")}`;
  return shape(
    "svg",
    { class: "diagram", viewBox: "-265 -160 530 320", role: "img", "aria-label": description },
    tip,
    ...arrows,
    ...nodes,
  );
}
