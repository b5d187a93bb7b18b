// Curves by month, with a legend that hides them and a readout under the pointer.

import { element, fill, shape } from "./dom.js";
import { amount, percent } from "./format.js";
import { monthTicks, placeOf, valueTicks } from "./ticks.js";

/** Colours that stay distinct to colour-blind readers. */
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8a8a8a"];
/** In pixels, as is the next. */
const MARGIN = { top: 10, right: 28, bottom: 24 };
const CHARACTER_WIDTH = 8;

/**
 * The values after the first `observed` are a forecast, and are drawn dashed. A `range` has each month's low and high end.
 * @typedef {{name: string, values: (number | null | undefined)[], observed?: number, range?: number[][]}} Curve
 * @typedef {Curve & {colour: string, isHidden: boolean}} Line
 * @typedef {{shares?: boolean, stacked?: boolean, axis?: string, named?: boolean}} Options
 */

/** @param {Line} line */
function swatch(line) {
  const made = element("span", { className: "swatch" });
  made.style.background = line.colour;
  return made;
}

/**
 * @param {Line} line
 * @param {() => void} redraw
 */
function legendButton(line, redraw) {
  const button = element("button", { type: "button", ariaPressed: "true" }, swatch(line), line.name);
  button.addEventListener("click", () => {
    line.isHidden = !line.isHidden;
    button.ariaPressed = String(!line.isHidden);
    redraw();
  });
  return button;
}

/**
 * Each line raised onto those before it.
 * @param {Line[]} lines
 * @returns {Line[]}
 */
function stack(lines) {
  const sumUpTo = (/** @type {number} */ last, /** @type {number} */ month) =>
    lines.slice(0, last + 1).reduce((sum, { values }) => sum + (values[month] ?? 0), 0);
  return lines.map((line, index) => ({ ...line, values: line.values.map((_, month) => sumUpTo(index, month)) }));
}

/**
 * Each month's point in SVG's notation. It is empty where there is no value.
 * @param {Curve["values"]} values
 * @param {number[]} monthPixels
 * @param {(value: number) => number} y
 */
function pointsOf(values, monthPixels, y) {
  return monthPixels.map((x, month) => {
    const value = values[month];
    return typeof value === "number" ? `${x.toFixed(1)} ${y(value).toFixed(1)}` : "";
  });
}

/**
 * A missing point breaks the line. Each stretch starts with a dot, so that a lone point shows.
 * @param {string[]} points
 */
const pathThrough = (points) =>
  points.map((point, index) => point && (points[index - 1] ? `L${point}` : `M${point}h0`)).join("");

/**
 * @param {Line} line
 * @param {string[]} points
 */
function strokes({ colour, observed = Infinity }, points) {
  const stroke = (/** @type {string} */ kind, /** @type {string[]} */ part) =>
    shape("path", { class: kind, stroke: colour, d: pathThrough(part) });
  const lone = points.filter((point, index) => point && !points[index - 1] && !points[index + 1]);
  return [
    stroke("curve", points.slice(0, observed)),
    ...(observed < points.length ? [stroke("curve forecast", points.slice(Math.max(0, observed - 1)))] : []),
    ...lone.map((point) => stroke("dot", [point])),
  ];
}

/**
 * The grid and the lines, and how far along each month lies.
 * @param {HTMLElement} plot Gives the size.
 * @param {(number | string)[]} months
 * @param {Line[]} lines
 * @param {Options} options
 */
function drawing(plot, months, lines, { shares = false, stacked = false }) {
  const drawn = stacked ? stack(lines) : lines;
  const heights = drawn.flatMap(({ values, range = [] }) => [...values, ...range.flat()]);
  const ticks = valueTicks(
    heights.filter((value) => typeof value === "number"),
    shares,
  );
  const left = Math.max(MARGIN.right, CHARACTER_WIDTH * Math.max(...ticks.map(({ text }) => text.length + 1)));
  const right = plot.clientWidth - MARGIN.right;
  const bottom = plot.clientHeight - MARGIN.bottom;
  const places = months.map(placeOf);
  const x = scale(places, left, right);
  const y = scale(
    ticks.map(({ at }) => at),
    bottom,
    MARGIN.top,
  );
  const monthPixels = places.map(x);

  const valueMarks = ticks.flatMap(({ at, text }) => [
    shape("path", { class: "grid", d: `M${left} ${y(at)}H${right}` }),
    shape("text", { x: left - 6, y: y(at) + 4, "text-anchor": "end" }, text),
  ]);
  const monthWidth = CHARACTER_WIDTH * (String(months.at(-1)).length + 3);
  const monthMarks = monthTicks(months, Math.max(1, (right - left) / monthWidth)).flatMap(({ at, text }) => [
    shape("path", { class: "grid", d: `M${x(at)} ${MARGIN.top}V${bottom}` }),
    shape("text", { x: x(at), y: bottom + 18, "text-anchor": "middle" }, text),
  ]);
  const outline = (/** @type {Curve["values"]} */ floor, /** @type {Curve["values"]} */ top) =>
    pathThrough([...pointsOf(top, monthPixels, y), ...pointsOf(floor, monthPixels, y).toReversed()]);
  const area = (/** @type {Line} */ line, /** @type {number} */ index) => {
    const floor = drawn[index - 1]?.values ?? months.map(() => 0);
    return shape("path", { class: "area", fill: line.colour, d: outline(floor, line.values) });
  };
  const fan = (/** @type {Line} */ { colour, range }) =>
    range
      ? [
          shape("path", {
            class: "fan",
            fill: colour,
            d: outline(
              range.map(([low]) => low),
              range.map(([, high]) => high),
            ),
          }),
        ]
      : [];
  const curves = drawn.flatMap((line) => strokes(line, pointsOf(line.values, monthPixels, y)));
  return {
    shapes: [...valueMarks, ...monthMarks, ...(stacked ? drawn.map(area) : drawn.flatMap(fan)), ...curves],
    monthPixels,
  };
}

/**
 * Puts the least of `values` at the pixel `start` and the greatest at `end`. A single value goes in the middle.
 * @param {number[]} values
 * @param {number} start
 * @param {number} end
 */
function scale(values, start, end) {
  const low = Math.min(...values);
  const span = Math.max(...values) - low;
  return (/** @type {number} */ value) => start + (end - start) * (span ? (value - low) / span : 0.5);
}

/**
 * What each line has in one month.
 * @param {Line[]} lines
 * @param {number} month An index.
 * @param {boolean} shares
 */
function readings(lines, month, shares) {
  return lines.flatMap((line) => {
    const value = line.values[month];
    if (typeof value !== "number") return [];
    const name = month < (line.observed ?? Infinity) ? line.name : `${line.name}, forecast`;
    const decimals = Math.abs(value) < 100 && !Number.isInteger(value) ? 1 : 0;
    const figure = (/** @type {number} */ own) => (shares ? percent(own) : amount(own, decimals));
    const ends = line.range?.[month]?.map(figure).join(" to ");
    return [element("div", {}, swatch(line), `${name}: ${figure(value)}`, ends && ` (${ends})`)];
  });
}

/**
 * @param {string} description For screen readers.
 * @param {(number | string)[]} months
 * @param {Curve[]} curves
 * @param {Options} [options]
 */
export function chart(description, months, curves, options = {}) {
  const { shares = false, axis = "months from now", named = curves.length > 1 } = options;
  const lines = curves.map((curve, index) => ({
    ...curve,
    colour: COLOURS[index % COLOURS.length] ?? "",
    isHidden: false,
  }));
  const shown = () => lines.filter((line) => !line.isHidden);
  const picture = shape("svg", { role: "img", "aria-label": description });
  const rule = element("div", { className: "rule" });
  const readout = element("div", { className: "readout" });
  const plot = element("div", { className: "plot" }, picture, rule, readout);
  /** @type {number[]} */
  let monthPixels = [];

  const draw = () => {
    const drawn = drawing(plot, months, shown(), options);
    picture.replaceChildren(...drawn.shapes);
    monthPixels = drawn.monthPixels;
  };
  const read = (/** @type {PointerEvent} */ event) => {
    const pointer = event.clientX - plot.getBoundingClientRect().left;
    const distances = monthPixels.map((pixel) => Math.abs(pixel - pointer));
    const month = distances.indexOf(Math.min(...distances));
    const pixel = monthPixels[month] ?? 0;
    rule.style.left = `${pixel}px`;
    readout.classList.toggle("left", pixel > plot.clientWidth / 2);
    fill(readout, element("strong", {}, `Month ${months[month] ?? ""}`), ...readings(shown(), month, shares));
  };
  plot.addEventListener("pointermove", read);
  plot.addEventListener("pointerdown", read);
  // Drawn once it has a size, and again when that changes.
  new ResizeObserver(draw).observe(plot);
  const legend = named && element("div", { className: "legend" }, ...lines.map((line) => legendButton(line, draw)));
  return element("div", { className: "chart" }, legend, plot, axis && element("small", {}, axis));
}
