// What was read of a file, and how its columns are matched to the model's.

import { readAddress, redraw, setting } from "./address.js";
import { aside, button, choice, downloadCsv, element, field, table, toolbar } from "./dom.js";
import { percent } from "./format.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {Schemas["Preview"]} Preview */

/** @type {[string, string, [string, string][]][]} */
const READING_OPTIONS = [
  [
    "rows",
    "Each row is",
    [
      ["statements", "a month of an account"],
      ["accounts", "an account"],
    ],
  ],
  [
    "decimal",
    "Decimal mark",
    [
      ["point", "1,234.5"],
      ["comma", "1.234,5"],
    ],
  ],
  [
    "dates",
    "Dates",
    [
      ["dmy", "day first"],
      ["mdy", "month first"],
      ["ymd", "year first"],
    ],
  ],
  [
    "percent",
    "45% means",
    [
      ["fraction", "0.45"],
      ["points", "45"],
    ],
  ],
  [
    "times",
    "UTC times",
    [
      ["local", "as local dates"],
      ["utc", "as written"],
    ],
  ],
];
const TYPED_OPTIONS = ["sheet", "encoding"];

/** How the user says that the file is to be read. */
export function readingOptions() {
  const names = [...READING_OPTIONS.map(([name]) => name), ...TYPED_OPTIONS];
  return new URLSearchParams(names.filter(setting).map((name) => [name, setting(name)]));
}

/**
 * The matches in the address that fit this file and this model, from the model's name to the file's header.
 * @param {Preview} preview
 */
export function matches({ columns, needs }) {
  const pairs = readAddress()
    .settings.getAll("column")
    .map((pair) => /** @type {[string, string]} */ (pair.split(/=(.*)/s, 2)));
  return new Map(
    pairs.filter(
      ([name, header]) =>
        needs.some((need) => need.name === name) && columns.some((column) => column.header === header),
    ),
  );
}

/**
 * @param {Preview} preview
 * @param {string[]} given The inputs that the scenarios give.
 */
export function unmatched(preview, given) {
  const isOptional = (/** @type {string} */ name) =>
    given.includes(name) || (name === "id" && preview.rows === "accounts");
  return preview.needs
    .filter(({ name, column }) => !column && !matches(preview).has(name) && !isOptional(name))
    .map((need) => need.name);
}

/**
 * The model's own example, as a file to fill in.
 * @param {import("./api.js").Model} model
 */
function template(model) {
  const example = /** @type {Schemas["Account"]} */ ((model.statements?.example ?? model.example)?.account ?? {});
  const { history = [{}], inputs, ...own } = example;
  const rows = (history ?? [{}]).map((statement) => ({ id: own.id, ...statement, ...own, ...inputs }));
  const header = Object.keys(rows[0] ?? {}).filter((name) => !model.series.includes(name));
  const cells = (/** @type {Record<string, unknown>} */ row) =>
    header.map((name) => /** @type {string | number} */ (row[name]));
  downloadCsv(`${model.name}-template.csv`, [header, ...rows.map(cells)]);
}

/**
 * @param {Preview} preview
 * @param {import("./api.js").Model | undefined} model
 */
function matchingForm(preview, model) {
  const controls = preview.needs.map(({ name, column, guess }) => {
    const chosen = matches(preview).get(name) ?? column ?? guess;
    const options = preview.columns.map(({ header }) => new Option(header, header, false, header === chosen));
    const control = element("select", { ariaInvalid: chosen ? null : "true" }, new Option("(none)", ""), ...options);
    const hint =
      chosen && chosen === guess && !matches(preview).has(name)
        ? "a guess"
        : model?.inputs.find((input) => input.name === name)?.description;
    return { name, column, control, label: field(name, control, hint) };
  });
  const form = element(
    "form",
    {},
    toolbar(...controls.map(({ label }) => label)),
    element("button", { className: "primary", id: "match" }, "Use these columns"),
    model && button("Download a template", () => template(model)),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    const changed = controls.filter(({ column, control }) => control.value && control.value !== column);
    redraw({ column: changed.map(({ name, control }) => `${name}=${control.value}`) });
  };
  return form;
}

/**
 * @param {Preview | undefined} preview
 * @param {import("./api.js").Model | undefined} model
 */
export function columnsPanel(preview, model) {
  const chosen = READING_OPTIONS.map(([name, label, options]) =>
    choice(label, [["", "as the file shows"], ...options], setting(name), (value) => redraw({ [name]: value })),
  );
  const typed = TYPED_OPTIONS.map((name) => {
    const control = element("input", {
      id: name,
      value: setting(name),
      onchange: () => redraw({ [name]: control.value.trim() }),
    });
    return field(name === "sheet" ? "Sheet" : "Code page", control);
  });
  const read = preview?.columns.map((column) => [
    column.header,
    column.holds,
    column.missing ? percent(column.missing, 0) : "",
    column.first_cells.join(" | "),
  ]);
  return [
    preview && element("h3", {}, "The file's column for each that is read"),
    preview && matchingForm(preview, model),
    read && element("h3", {}, "What was read"),
    read && table(["column", "holds", "empty", "first rows"], read),
    element("h3", {}, "If the file is ambiguous"),
    toolbar(...chosen, ...typed),
    aside("Application data, such as income, stands beside the statements in the same file."),
  ];
}
