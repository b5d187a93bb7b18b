// Building the page. Text always goes in as text nodes, never as markup.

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
export const card = (title, ...children) => element("section", { className: "card" }, element("h2", {}, title), ...children);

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
export const select = (options, chosen) => element("select", {}, ...options.map((name) => new Option(name, name, false, name === chosen)));

/**
 * @param {string} text
 * @param {() => void} onclick
 */
export const button = (text, onclick) => element("button", { type: "button", onclick }, text);

/** @param {[string, string | undefined][]} figures Those without a value are left out. */
export function tiles(figures) {
  const given = figures.filter(([, value]) => value !== undefined);
  return element("dl", { className: "tiles" }, ...given.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
}

/**
 * A column with nothing in it is left out, and a column of numbers is aligned to the right.
 * @param {Child[]} header
 * @param {Child[][]} rows
 */
export function table(header, rows) {
  const columns = [...header.keys()].filter((column) => rows.some((row) => row[column]));
  const classes = header.map((_, column) => (column > 0 && rows.every((row) => /^[-<\d.,%e+]*$/.test(String(row[column] ?? ""))) ? "number" : ""));
  const head = element("tr", {}, ...columns.map((column) => element("th", { scope: "col", className: classes[column] }, header[column])));
  const cell = (/** @type {Child[]} */ row, /** @type {number} */ column) =>
    column === 0 ? element("th", { scope: "row" }, row[0]) : element("td", { className: classes[column] }, row[column]);
  const body = rows.map((row) => element("tr", {}, ...columns.map((column) => cell(row, column))));
  return element("div", { className: "scroll", tabIndex: 0 }, element("table", {}, element("thead", {}, head), element("tbody", {}, ...body)));
}

/**
 * @param {number | null | undefined} value
 * @param {number} [decimals]
 */
export const amount = (value, decimals = 0) => value?.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

/** @param {number | null | undefined} share */
export function percent(share) {
  if (share === undefined || share === null) return undefined;
  return share > 0 && share < 0.00005 ? "<0.01%" : `${(100 * share).toFixed(2)}%`;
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
  const form = element("form", { className: "card", autocomplete: "off" }, ...fields, element("button", { className: "primary" }, action));
  let latest = 0;
  const run = () => attempt(async () => {
    const own = ++latest;
    /** @type {Child[]} */
    let computed = [];
    try {
      computed = await compute();
    } finally {
      if (own === latest) fill(results, ...computed);
    }
  });
  form.onsubmit = (event) => {
    event.preventDefault();
    run();
  };
  fill(view, form, results);
  return { form, run };
}
