// Scenarios, built from a few fields, from a file of a series, or from those that are stored.

import { redraw, setting } from "./address.js";
import { call } from "./api.js";
import { aside, asOptions, attempt, button, choice, element, field, fill, toolbar } from "./dom.js";
import { readNumber } from "./format.js";
import { isSample } from "./source.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {import("./api.js").Model} Model */
/** @typedef {{input: string, now?: number, to?: number, months?: number, series?: Record<string, number>, notices?: string[]}} Path */
/** @typedef {{name: string, weight: number, paths: Path[], isStored?: boolean}} Scenario */

/** The furthest horizon, and the longest lag. */
const FURTHEST = 600;
/** So that a series fits in an address. */
const MONTHS_KEPT = 240;

/**
 * Those in the address, or else a steady economy. The sample also has a recession.
 * @param {Model} model
 * @returns {Scenario[]}
 */
export function scenariosFor(model) {
  const fits = (/** @type {Scenario} */ { paths }) =>
    paths.every((path) => model.inputs.some(({ name }) => name === path.input));
  try {
    /** @type {Scenario[]} */
    const saved = JSON.parse(setting("scenarios") || "[]");
    if (saved.length && saved.every(fits)) return saved;
  } catch (cause) {
    throw new Error(
      "The scenarios in this address cannot be read; copy the whole link again, or remove them from it.",
      { cause },
    );
  }
  if (isSample() && model.series.join() === "unemployment") {
    const path = { input: "unemployment", now: 5 };
    return [
      { name: "base", weight: 0.7, paths: [path] },
      { name: "recession", weight: 0.3, paths: [{ ...path, to: 9, months: 9 }] },
    ];
  }
  return model.series.length
    ? [{ name: "steady", weight: 1, paths: model.series.map((input) => steady(model, input)) }]
    : [];
}

/**
 * @param {Model} model
 * @param {string} input
 */
const steady = (model, input) => ({
  input,
  now: Number(model.inputs.find(({ name }) => name === input)?.reference ?? 0),
});

/** @param {Path} path */
function values({ now = 0, to = now, months = 1, series }) {
  if (series || to === now) return series ?? now;
  const steps = Array.from({ length: months }, (_, index) => [
    index + 1,
    Number((now + ((to - now) * (index + 1)) / months).toPrecision(10)),
  ]);
  return Object.fromEntries([[-FURTHEST, now], ...steps, [FURTHEST, to]]);
}

/**
 * As a request gives it.
 * @param {Scenario} scenario
 */
export const inputsOf = ({ name, paths, isStored }) =>
  isStored ? name : Object.fromEntries(paths.map((path) => [path.input, values(path)]));

/** @param {Scenario} scenario */
export function inWords({ name, paths, isStored }) {
  const said = (/** @type {Path} */ { input, now, to, months, series }) => {
    if (series) return `${input} from a file, to ${Object.keys(series).at(-1)}`;
    return to === undefined || to === now
      ? `${input} stays at ${now}`
      : `${input} goes from ${now} to ${to} in ${months} months`;
  };
  return `${name} (${isStored ? "stored" : paths.map(said).join(", ")})`;
}

/**
 * Keeps `target[key]` in step with what is typed.
 * @template {string} Key
 * @param {string} name
 * @param {Partial<Record<Key, number>>} target
 * @param {Key} key
 * @param {{required?: boolean, isMonths?: boolean}} [options]
 */
function numberField(name, target, key, { required = false, isMonths = false } = {}) {
  const control = element("input", { value: String(target[key] ?? ""), inputMode: "decimal", required });
  control.oninput = () => {
    const value = readNumber(control.value.trim());
    const isSound = value !== undefined && (!isMonths || (Number.isInteger(value) && value >= 1 && value <= 120));
    control.setCustomValidity(
      isSound || !control.value.trim() ? "" : `Give a number${isMonths ? " of months, from 1 to 120" : ", like 5.5"}.`,
    );
    target[key] = value;
  };
  return field(name, control);
}

/**
 * @param {Path} path
 * @param {() => void} draw
 */
function pathFields(path, draw) {
  if (path.series) {
    const months = Object.keys(path.series);
    const clear = button("Type it instead", () => {
      Object.assign(path, { series: undefined, notices: undefined });
      draw();
    });
    return element(
      "div",
      {},
      aside(`${path.input}: ${months.length} values from ${months[0]} to ${months.at(-1)}.`),
      ...(path.notices ?? []).map((note) => aside(note)),
      clear,
    );
  }
  const picker = element("input", { type: "file" });
  picker.onchange = () =>
    attempt(async () => {
      /** @type {Schemas["SeriesRead"]} */
      const { series, notices } = await call(
        `read/series?${new URLSearchParams({ name: path.input })}`,
        picker.files?.[0],
      );
      Object.assign(path, { series: Object.fromEntries(Object.entries(series).slice(-MONTHS_KEPT)), notices });
      draw();
    });
  return toolbar(
    numberField(`${path.input} now`, path, "now", { required: true }),
    numberField("Moves to", path, "to"),
    numberField("Over months", path, "months", { isMonths: true }),
    field("Or a file of dates and values", picker),
  );
}

/**
 * @param {Model} model
 * @param {string[]} stored The names of the stored scenarios.
 */
export function scenariosPanel(model, stored) {
  let scenarios = scenariosFor(model);
  const list = element("div");
  const numbers = model.inputs.filter((input) => input.type === "number").map((input) => input.name);
  const offer = (
    /** @type {string} */ label,
    /** @type {string[]} */ names,
    /** @type {(name: string) => void} */ add,
  ) =>
    names.length > 0 &&
    choice(label, [["", "choose"], ...asOptions(names)], "", (name) => {
      add(name);
      draw();
    });
  const group = (/** @type {Scenario} */ scenario) => {
    const name = element("input", {
      value: scenario.name,
      required: true,
      readOnly: scenario.isStored,
      oninput: () => (scenario.name = name.value),
    });
    const unused = numbers.filter(
      (input) => !scenario.isStored && scenario.paths.every((path) => path.input !== input),
    );
    const remove = button("Remove", () => {
      scenarios = scenarios.filter((other) => other !== scenario);
      draw();
    });
    const top = toolbar(
      field("Name", name),
      numberField("Weight", scenario, "weight", { required: true }),
      offer("Add an input", unused, (input) => scenario.paths.push(steady(model, input))),
      remove,
    );
    return element("fieldset", {}, top, ...scenario.paths.map((path) => pathFields(path, draw)));
  };
  const weightLeft = () => Number(Math.max(0, 1 - scenarios.reduce((sum, { weight }) => sum + weight, 0)).toFixed(6));
  const add = button("Add a scenario", () => {
    scenarios.push({
      name: `scenario ${scenarios.length + 1}`,
      weight: weightLeft(),
      paths: model.series.map((input) => steady(model, input)),
    });
    draw();
  });
  function draw() {
    const addStored = offer("Add a stored scenario", stored, (name) =>
      scenarios.push({ name, weight: weightLeft(), paths: [], isStored: true }),
    );
    fill(list, ...scenarios.map(group), toolbar(add, addStored));
  }
  draw();
  const form = element(
    "form",
    {},
    list,
    element("button", { className: "primary", id: "apply" }, "Use these scenarios"),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    scenarios
      .flatMap(({ paths }) => paths)
      .forEach((path) =>
        Object.assign(path, { months: path.months ?? (path.to === undefined ? undefined : 1), notices: undefined }),
      );
    redraw({ scenarios: JSON.stringify(scenarios) });
  };
  return [
    aside("The portfolio weighs all of them, and their weights sum to 1. The other views use the heaviest."),
    form,
  ];
}
