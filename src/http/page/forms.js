// The two ways to describe one account: by its statements, or by the model's inputs.

import { element, field, select } from "./dom.js";
import { readNumber } from "./format.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {import("./api.js").Model} Model */
/** @typedef {HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement} Control */
/**
 * `places` pairs each control with the JSON pointer of what it gives.
 * @typedef {{fields: (HTMLElement | false)[], places: [string, Control][], read: () => object}} AccountForm
 */

/**
 * A number or a series is JSON. Anything else is sent as typed, for the service to refuse in its own words.
 * @param {Control} control
 * @returns {unknown}
 */
export const typedValue = (control) =>
  control instanceof HTMLSelectElement ? control.value || undefined : typed(control.value.trim());

/**
 * @param {string} text
 * @returns {unknown}
 */
function typed(text) {
  if (text === "") return undefined;
  const number = readNumber(text);
  if (number !== undefined) return number;
  try {
    return text.startsWith("{") ? JSON.parse(text) : text;
  } catch {
    return text;
  }
}

/** @param {unknown} value */
export const textControl = (value) => element("input", { value: String(value ?? ""), spellcheck: false });

/**
 * @param {Model} model
 * @param {string[]} names
 * @param {Record<string, unknown>} values
 */
function inputControls(model, names, values) {
  const inputs = names.map((name) => {
    const input = model.inputs.find((candidate) => candidate.name === name);
    const control = input?.levels?.length ? select(input.levels, values[name]) : textControl(values[name]);
    const hint = [input?.description, model.history[name] && `a series must start by ${model.history[name]}`]
      .filter(Boolean)
      .join("; ");
    return { name, control, hint };
  });
  return {
    fields: inputs.map(({ name, control, hint }) => field(name, control, hint)),
    places: inputs.map(({ name, control }) => /** @type {[string, Control]} */ ([`/account/inputs/${name}`, control])),
    read: () => Object.fromEntries(inputs.map(({ name, control }) => [name, typedValue(control)])),
  };
}

/**
 * @param {Model} model
 * @returns {AccountForm}
 */
export function inputsForm(model) {
  const example = /** @type {Schemas["Account"]} */ (model.example?.account ?? {});
  const state = select(model.states, example.state);
  const month = textControl(example.month);
  const asOf = textControl("");
  const inputs = inputControls(
    model,
    model.inputs.map((input) => input.name),
    example.inputs ?? {},
  );
  const hasInputs = model.inputs.length > 0;
  return {
    fields: [
      model.states.length > 0 && field("State", state),
      model.needs_month && field("Months on book", month),
      ...inputs.fields,
      hasInputs &&
        element(
          "p",
          {},
          element(
            "small",
            {},
            'A number may also be a series by months from now, like {"-5": 0.4, "0": 0.9}, or by calendar month.',
          ),
        ),
      hasInputs && field("Calendar month now", asOf, "Like 2026-03, for a series by calendar month"),
    ],
    places: [["/account/month", month], ["/account/as_of", asOf], ...inputs.places],
    read: () => ({
      state: typedValue(state),
      month: typedValue(month),
      as_of: asOf.value.trim() || undefined,
      inputs: inputs.read(),
    }),
  };
}

/** Whether the model works out inputs by formulas of its own, which nobody would want to type. */
export const prefersStatements = (/** @type {Model} */ model) =>
  Object.values(model.statements?.derived ?? {}).some((formula) => formula !== "built in");

/**
 * Rows pasted from a spreadsheet have tabs between their cells.
 * @param {string} text
 */
function readStatements(text) {
  const lines = text.split("\n").filter((line) => line.trim());
  // A comma within quotes is part of its cell.
  const between = text.includes("\t") ? "\t" : /,(?=(?:[^"]*"[^"]*")*[^"]*$)/;
  const [header = [], ...rows] = lines.map((line) =>
    line.split(between).map((cell) => cell.trim().replace(/^"(.*)"$/, "$1")),
  );
  const uneven = rows.findIndex((row) => row.length !== header.length);
  if (uneven >= 0)
    throw new Error(
      `Statement ${uneven + 1} does not have one value for each of the ${header.length} columns; put quotes around a number with a comma, like "2,400".`,
    );
  // A code such as 01 is no number.
  const value = (cell = "") => (/^0\d/.test(cell) ? cell : typed(cell));
  return rows.map((row) => Object.fromEntries(header.map((name, index) => [name, value(row[index])])));
}

/**
 * @param {Model} model
 * @returns {AccountForm | undefined}
 */
export function statementsForm(model) {
  const example = /** @type {Schemas["Account"] | undefined} */ (model.statements?.example?.account);
  const rows = /** @type {Record<string, unknown>[] | undefined} */ (example?.history);
  if (!example || !rows) return undefined;
  const lines = [Object.keys(rows[0] ?? {}), ...rows.map((row) => Object.values(row))].map((cells) => cells.join(","));
  const history = element("textarea", { value: lines.join("\n"), rows: 7, wrap: "off", spellcheck: false });
  const opened = textControl(example.opened);
  const inputs = inputControls(model, Object.keys(example.inputs ?? {}), example.inputs ?? {});
  return {
    fields: [
      field("Statements", history, "One line a month. Rows may be pasted from a spreadsheet"),
      field("Opened", opened),
      ...inputs.fields,
    ],
    places: [["/account/history", history], ["/account/opened", opened], ...inputs.places],
    read: () => ({
      opened: opened.value.trim() || undefined,
      inputs: inputs.read(),
      history: readStatements(history.value),
    }),
  };
}
