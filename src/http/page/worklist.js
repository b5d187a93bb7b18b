// The accounts to call first, to sort and to download.

import { amount, button, card, element, fill, percent, table } from "./dom.js";

/** @typedef {import("./api.js").Schemas["TopAccount"]} Account */
/** @typedef {string | number | null | undefined} Value */
/** @typedef {{name: string, value: (account: Account) => Value, format?: (value: number) => string | undefined}} Column */

/**
 * Text that a spreadsheet would run as a formula gets a leading apostrophe, as the service's own CSV does.
 * @param {Value} value
 */
function csvCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  return `"${value.replace(/(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'").replaceAll('"', '""')}"`;
}

/**
 * @param {Account[]} accounts
 * @param {string} title
 */
export function worklist(accounts, title) {
  const otherScores = Object.keys(accounts[0]?.scores ?? {}).filter((name) => name !== "default");
  /** @type {Column[]} */
  const offered = [
    { name: "id", value: (account) => account.id ?? `row ${account.row}` },
    { name: "state", value: (account) => account.state },
    { name: "segment", value: (account) => account.segment },
    { name: "pd", value: (account) => account.pd, format: percent },
    { name: "ead", value: (account) => account.ead, format: amount },
    { name: "ecl", value: (account) => account.ecl, format: amount },
    ...otherScores.map((name) => ({ name, value: (/** @type {Account} */ account) => account.scores[name], format: percent })),
    { name: "reasons", value: (account) => account.reasons?.join("; ") },
  ];
  const columns = offered.filter((column) => accounts.some((account) => (column.value(account) ?? "") !== ""));
  const holder = element("div");
  let rows = accounts;

  /**
   * @param {Column} [sorted]
   * @param {boolean} [descending]
   */
  function draw(sorted, descending) {
    const order = (/** @type {Value} */ a, /** @type {Value} */ b) =>
      (typeof a === "number" && typeof b === "number" ? a - b : String(a ?? "").localeCompare(String(b ?? ""), "en", { numeric: true }));
    if (sorted) rows = rows.toSorted((a, b) => (descending ? -1 : 1) * order(sorted.value(a), sorted.value(b)));
    const buttons = columns.map((column) => button(column.name, () => draw(column, column === sorted ? !descending : Boolean(column.format))));
    const shown = (/** @type {Column} */ { format }, /** @type {Value} */ value) => (typeof value === "number" ? format?.(value) : value);
    fill(holder, table(buttons, rows.map((account) => columns.map((column) => shown(column, column.value(account))))));
    const pressed = sorted && buttons[columns.indexOf(sorted)];
    pressed?.parentElement?.setAttribute("aria-sort", descending ? "descending" : "ascending");
    pressed?.focus();
  }

  function download() {
    const lines = [columns.map((column) => column.name), ...rows.map((account) => columns.map((column) => column.value(account)))];
    // The byte-order mark tells Excel that this is UTF-8.
    const href = URL.createObjectURL(new Blob(["\ufeff", ...lines.map((line) => `${line.map(csvCell).join(",")}\r\n`)], { type: "text/csv" }));
    element("a", { href, download: "worklist.csv" }).click();
    URL.revokeObjectURL(href);
  }

  draw();
  return card(title, button("Download CSV", download), holder);
}
