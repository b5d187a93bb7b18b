// What the views of a whole file share: the file and its settings above, and the view's results below.

import { addressOf, readAddress, redraw, setting } from "./address.js";
import { Cancelled, Refusal, call } from "./api.js";
import { columnsPanel, matches, readingOptions, unmatched } from "./columns.js";
import { aside, asOptions, bringIntoView, button, choice, element, field, fill, toolbar } from "./dom.js";
import { counted } from "./format.js";
import { inWords, inputsOf, scenariosFor, scenariosPanel } from "./scenarios.js";
import { sentence, warning } from "./signs.js";
import { ask, chooseFile, currentFile, isSample, servedBook, servedBooks, startOf } from "./source.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {import("./api.js").Model} Model */
/** @typedef {import("./dom.js").Child} Child */
/**
 * `reading` says how the file is read, and `scoring` adds the model and its heaviest scenario. `lacking` are the
 * columns that the model needs and the file does not have.
 * @typedef {{model?: Model, rows?: string, horizon: number, segment: string, lacking: string[], reading: URLSearchParams,
 *   scoring: URLSearchParams, scenarios: import("./scenarios.js").Scenario[]}} Question
 * @typedef {{needsModel: boolean, setsOwnHorizon?: boolean, results: (question: Question) => Promise<Child[]>}} BookView
 */

/** The panels that the user has opened. */
const openPanels = new Set();
/** @type {File | undefined} */
let shownFile;

/**
 * @param {URLSearchParams} query
 * @param {Record<string, string | number>} more Empty values are left out.
 */
export const extended = (query, more) =>
  new URLSearchParams([
    ...query,
    ...Object.entries(more)
      .filter(([, value]) => value !== "")
      .map(([name, value]) => [name, String(value)]),
  ]);

/**
 * For a job that weighs all the scenarios.
 * @param {Question} question
 */
export function underScenarios({ scoring, segment, scenarios, rows = "" }) {
  const weighted = scenarios.map((own) => ({ name: own.name, weight: own.weight, scenario: inputsOf(own) }));
  const query = extended(scoring, { segment, rows, scenarios: weighted.length ? JSON.stringify(weighted) : "" });
  query.delete("scenario");
  return query;
}

/**
 * @param {string} name
 * @param {string} summary
 * @param {boolean} isNeeded
 * @param {Child[]} children
 */
function panel(name, summary, isNeeded, children) {
  const toggle = element(
    "summary",
    { onclick: () => openPanels.delete(name) || (!isNeeded && openPanels.add(name)) },
    name,
    element("small", {}, ` ${summary}`),
  );
  return element("details", { open: isNeeded || openPanels.has(name) }, toggle, ...children);
}

/**
 * @param {Model | undefined} model
 * @param {Schemas["Preview"] | undefined} preview
 * @returns {Question}
 */
function questionFor(model, preview) {
  const book = servedBook();
  const scenarios = model && !book ? scenariosFor(model) : [];
  const reading = book ? new URLSearchParams() : readingOptions();
  reading.delete("rows");
  const matched = preview ? matches(preview) : new Map();
  matched.forEach((header, name) => reading.append("column", `${name}=${header}`));
  const [heaviest] = scenarios.toSorted((a, b) => b.weight - a.weight).map(inputsOf);
  const scenario = typeof heaviest === "object" ? JSON.stringify(heaviest) : (heaviest ?? "");
  const asked = Number(setting("horizon")) || 12;
  const segment = setting("segment") || (isSample() ? "employment" : "");
  const given = scenarios.flatMap(({ paths }) => paths.map((path) => path.input));
  return {
    model,
    rows: preview?.rows,
    horizon: model?.horizons && !model.horizons.includes(asked) ? (model.horizons.at(-1) ?? asked) : asked,
    segment: segmentsOffered(preview).includes(segment) ? segment : "",
    lacking: preview ? unmatched(preview, given) : [],
    reading,
    scoring: extended(reading, { model: model ? `${model.name}@${model.version}` : "", scenario }),
    scenarios,
  };
}

/**
 * Under the names that they have once they are matched.
 * @param {Schemas["Preview"] | undefined} preview
 */
function segmentsOffered(preview) {
  const book = servedBook();
  if (book) return book.segments;
  const names = new Map([...(preview ? matches(preview) : [])].map(([name, header]) => [header, name]));
  const headers =
    preview?.columns.filter((column) => column.is_category).map(({ header }) => names.get(header) ?? header) ?? [];
  return headers.filter((name) => !["id", "month", "state"].includes(name));
}

/**
 * @param {Schemas["BookStatus"]} book
 */
function aboutBook({ month, accounts, model, read_at, failure, failed_at, warnings }) {
  const time = (/** @type {string} */ stamp) =>
    new Date(stamp).toLocaleString("en", { dateStyle: "medium", timeStyle: "short" });
  const held = `${counted(accounts ?? 0, "account")}${month ? ` in ${month}` : ""}`;
  return [
    read_at && aside(`${held}, read ${time(read_at)}. Its model is ${model?.name}@${model?.version}.`),
    failed_at &&
      read_at &&
      warning(`The reading of ${time(failed_at)} failed, so these figures may be old. ${sentence(failure ?? "")}`),
    ...warnings.map((text) => aside(sentence(text))),
  ];
}

/**
 * @param {File | undefined} file None for a served book.
 * @param {Schemas["Preview"] | undefined} preview
 * @param {Question} question
 * @param {string[]} stored
 * @param {boolean} showsColumns
 */
function settings(file, preview, question, stored, showsColumns) {
  const { model, horizon, segment, scenarios } = question;
  const book = servedBook();
  const picker = element("input", {
    id: "file",
    type: "file",
    onchange: () => picker.files?.[0] && chooseFile(picker.files[0]),
  });
  const drop = element(
    "label",
    { className: "drop" },
    element("strong", {}, file?.name ?? "Try a file"),
    element("small", {}, "Drop or choose your statements: CSV, .xlsx or Parquet. They are read, and not kept."),
    picker,
  );
  const months = element("input", {
    id: "horizon",
    type: "number",
    min: "1",
    max: "600",
    value: String(horizon),
    onchange: () => months.reportValidity() && redraw({ horizon: months.value }),
  });
  const top = toolbar(
    book && choice("Book", asOptions(servedBooks().map(({ name }) => name)), book.name, chooseBook),
    !book && drop,
    !book &&
      !isSample() &&
      button(servedBooks().length ? "Use the served book" : "Use the simulated sample", () => chooseFile()),
    choice("Segment by", [["-", "nothing"], ...asOptions(segmentsOffered(preview))], segment, (value) =>
      redraw({ segment: value, in: "" }),
    ),
    model?.horizons
      ? choice("Months ahead", asOptions(model.horizons), String(horizon), (value) => redraw({ horizon: value }))
      : field("Months ahead", months),
    book && drop,
  );
  if (book) return [top, ...aboutBook(book)];
  const read = preview
    ? `${preview.columns.length} read; each row is ${preview.rows === "statements" ? "a monthly statement" : "an account"}`
    : "";
  const ofScenarios =
    model &&
    model.inputs.length > 0 &&
    panel("Scenarios", scenarios.map(inWords).join("; ") || "none", false, scenariosPanel(model, stored));
  return [
    top,
    element(
      "div",
      { className: "panels" },
      panel("Columns", read, showsColumns, columnsPanel(preview, model)),
      ofScenarios,
    ),
  ];
}

/**
 * It opens with its own model, and no filter.
 * @param {string} book
 */
function chooseBook(book) {
  location.hash = addressOf(readAddress().view, "", new URLSearchParams({ book }));
}

/**
 * NDJSON has no columns to show, and any other fault of the file is the user's to settle.
 * @param {Model | undefined} model
 * @returns {Promise<{preview?: Schemas["Preview"], fault?: unknown}>}
 */
async function previewFor(model) {
  if (servedBook()) return {};
  try {
    return {
      preview: await ask(
        "read/table",
        extended(readingOptions(), { model: model ? `${model.name}@${model.version}` : "" }),
        { part: startOf },
      ),
    };
  } catch (error) {
    return { fault: error instanceof Refusal && error.status === 415 ? undefined : error };
  }
}

/**
 * @param {HTMLElement} holder
 * @param {Model | undefined} model
 * @param {BookView} view
 * @param {() => boolean} isCurrent False once the page has moved on.
 */
export async function showBook(holder, model, view, isCurrent) {
  holder.querySelector(".results")?.replaceChildren();
  const listing = /** @type {Promise<Schemas["ScenarioList"]>} */ (call("scenarios"));
  const [file, { preview, fault }, { scenarios: stored }] = await Promise.all([
    servedBook() ? undefined : currentFile(),
    previewFor(model),
    listing,
  ]);
  if (!isCurrent()) return;
  const question = questionFor(model, preview);
  const mustMatch = view.needsModel && question.lacking.length > 0;
  const lack =
    mustMatch &&
    warning(
      `${model?.name} reads ${question.lacking.join(", ")}, which this file does not have by ${question.lacking.length > 1 ? "those names" : "that name"}. Match the columns below, or choose another model.`,
    );
  const results = element("div", { className: "results" });
  const focused = document.activeElement?.id;
  const controls = element(
    "section",
    { className: "card", ariaLabel: file ? "The file" : "The book" },
    ...settings(
      file,
      preview,
      question,
      stored.map(({ name }) => name),
      mustMatch || Boolean(fault),
    ),
  );
  if (view.setsOwnHorizon) controls.querySelector("label:has(#horizon)")?.remove();
  fill(holder, lack, controls, results);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  try {
    if (fault) throw fault;
    if (mustMatch) return;
    fill(results, ...(await view.results(question)));
  } catch (error) {
    if (!isCurrent()) return;
    if (error instanceof Cancelled)
      return fill(
        results,
        element(
          "div",
          {},
          aside("Cancelled."),
          button("Run again", () => redraw()),
        ),
      );
    controls.querySelector("details")?.setAttribute("open", "");
    throw error;
  }
  const wasAsked = (shownFile && shownFile !== file) || ["match", "apply"].includes(focused ?? "");
  shownFile = file;
  if (wasAsked && isCurrent()) bringIntoView(results);
}
