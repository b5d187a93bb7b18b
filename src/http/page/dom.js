// Building the page. Text always goes in as text nodes, never as markup.

import { remember, setting } from "./address.js";
import { csvCell } from "./format.js";

/** @typedef {Node | string | false | null | undefined} Child */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} [properties]
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  fill(made, ...children);
  return made;
}

/**
 * An SVG element.
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 */
export function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, String(value)));
  made.append(...children);
  return made;
}

/**
 * @param {Element} parent
 * @param {...Child} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.filter((child) => typeof child === "string" || child instanceof Node));
}

/**
 * @param {string} title
 * @param {...Child} children
 */
export const card = (title, ...children) =>
  element("section", { className: "card" }, element("h2", {}, title), ...children);

/** @param {HTMLElement} section */
export function wide(section) {
  section.classList.add("wide");
  return section;
}

/**
 * @param {string} name
 * @param {HTMLElement} control
 * @param {string | null} [hint]
 */
export const field = (name, control, hint) => element("label", {}, name, hint && element("small", {}, hint), control);

/**
 * @param {string[]} options
 * @param {unknown} [chosen]
 */
export const select = (options, chosen) =>
  element("select", {}, ...options.map((name) => new Option(name, name, false, name === chosen)));

/**
 * A labelled choice among [value, text] pairs. Its id lets it keep the focus when the page is drawn again.
 * @param {string} name
 * @param {[string, string][]} options
 * @param {string} chosen
 * @param {(value: string) => void} onchange
 */
export function choice(name, options, chosen, onchange) {
  const control = element(
    "select",
    { id: `choose-${name.replaceAll(" ", "-")}` },
    ...options.map(([value, text]) => new Option(text, value, false, value === chosen)),
  );
  control.onchange = () => onchange(control.value);
  return field(name, control);
}

/**
 * Options whose text is their value.
 * @param {unknown[]} values
 */
export const asOptions = (values) =>
  values.map((value) => /** @type {[string, string]} */ ([String(value), String(value)]));

/**
 * Makes choices that are kept in the address and call `draw`. One with nothing to choose is left out.
 * @param {() => void} draw
 * @returns {(label: string, name: string, options: [string, string][], chosen?: string) => Child}
 */
export const settingChoices =
  (draw) =>
  (label, name, options, chosen = setting(name)) =>
    options.length > 1 &&
    choice(label, options, chosen, (value) => {
      remember({ [name]: value });
      draw();
    });

/** @param {...Child} controls */
export const toolbar = (...controls) => element("div", { className: "toolbar" }, ...controls);

/** @param {...Child} children */
export const aside = (...children) => element("p", {}, element("small", {}, ...children));

/**
 * @param {string} text
 * @param {() => void} onclick
 */
export const button = (text, onclick) => element("button", { type: "button", onclick }, text);

/** @param {Child} cell An empty one counts. */
const isNumber = (cell) => /^[-−<\d.,%eE+MBT]*$/.test(String(cell || ""));

/** @param {[string, string | undefined, string?][]} figures Each is a name, a value and a remark. Those without a value are left out. */
export function tiles(figures) {
  const given = figures.filter(([, value]) => value !== undefined);
  return element(
    "dl",
    { className: "tiles" },
    ...given.map(([name, value, remark]) =>
      element(
        "div",
        {},
        element("dt", {}, name),
        element("dd", { className: isNumber(value) ? "" : "words" }, value),
        element("small", {}, remark),
      ),
    ),
  );
}

/**
 * A column with nothing in it is left out, and a column of numbers is aligned to the right.
 * @param {Child[]} header
 * @param {Child[][]} rows
 */
export function table(header, rows) {
  const columns = [...header.keys()].filter((column) => rows.some((row) => row[column]));
  const classes = header.map((_, column) => (column > 0 && rows.every((row) => isNumber(row[column])) ? "number" : ""));
  const head = element(
    "tr",
    {},
    ...columns.map((column) => element("th", { scope: "col", className: classes[column] }, header[column])),
  );
  const cell = (/** @type {Child[]} */ row, /** @type {number} */ column) => {
    if (column === 0) return element("th", { scope: "row" }, row[0]);
    const made = element("td", { className: classes[column] }, row[column]);
    made.dataset.label = String(header[column]);
    return made;
  };
  const body = rows.map((row) => element("tr", {}, ...columns.map((column) => cell(row, column))));
  return element(
    "div",
    { className: "scroll", tabIndex: 0 },
    element("table", {}, element("thead", {}, head), element("tbody", {}, ...body)),
  );
}

/**
 * @param {string} name
 * @param {(string | number | null | undefined)[][]} rows
 */
export function downloadCsv(name, rows) {
  // The byte-order mark tells Excel that this is UTF-8.
  const href = URL.createObjectURL(
    new Blob(["\ufeff", ...rows.map((row) => `${row.map(csvCell).join(",")}\r\n`)], { type: "text/csv" }),
  );
  element("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}

/**
 * Where a result starts below the window, as on a phone.
 * @param {Element} target
 */
export function bringIntoView(target) {
  const { top } = target.getBoundingClientRect();
  if (top < 0 || top > 0.7 * innerHeight) target.scrollIntoView();
}

/**
 * Runs an action, showing that it is under way, and what went wrong if it fails.
 * @param {() => Promise<void>} action
 */
export async function attempt(action) {
  byId("problem").textContent = "";
  byId("view").ariaBusy = "true";
  try {
    await action();
  } catch (error) {
    byId("problem").textContent = error instanceof Error ? error.message : String(error);
    if (!document.activeElement?.ariaInvalid) bringIntoView(byId("problem"));
  } finally {
    byId("view").ariaBusy = "false";
  }
}

/**
 * A form beside its results. Results never outlive the values that gave them: a failed or overtaken run shows none.
 * @param {HTMLElement} view
 * @param {Child[]} fields
 * @param {string} action The submit button's text.
 * @param {() => Promise<Child[]>} compute
 */
export function workbench(view, fields, action, compute) {
  const results = element("div", { className: "results" });
  const form = element(
    "form",
    { className: "card", autocomplete: "off" },
    ...fields,
    element("button", { className: "primary" }, action),
  );
  let latest = 0;
  const run = () =>
    attempt(async () => {
      const own = ++latest;
      /** @type {Child[]} */
      let computed = [];
      try {
        computed = await compute();
      } finally {
        if (own === latest) fill(results, ...computed);
      }
    });
  form.onsubmit = async (event) => {
    event.preventDefault();
    await run();
    if (results.hasChildNodes()) bringIntoView(results);
  };
  fill(view, form, results);
  return { form, run };
}
