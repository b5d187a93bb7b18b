// Signs of bad data, which stand above the totals, and notes on the method, which are folded.

import { aside, card, element, table, wide } from "./dom.js";
import { counted } from "./format.js";

/** @typedef {import("./api.js").Schemas} Schemas */

/** @param {string} text */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");

/** @param {string} text */
export const warning = (text) => element("p", { className: "warning wide" }, text);

/** @param {Schemas["CountedWarning"]} warning */
const said = ({ accounts, detail }) => `For ${counted(accounts, "account")}, ${detail}.`;

/**
 * @param {Partial<Schemas["Failures"]> & {warnings?: Schemas["CountedWarning"][], doubts?: string[]}} result
 * @param {string} [fate] What became of the accounts that failed.
 */
export function signs({ failed = 0, failures = [], warnings = [], doubts = [] }, fate = "in no total") {
  const texts = [...doubts.map(sentence), ...warnings.filter((each) => each.grave).map(said)];
  if (!failed && !texts.length) return false;
  const rows = failures.map(({ id, error }) => [error.row ? String(error.row) : "", error.column, id, error.detail]);
  const section = card(
    "Check the data before you rely on these figures",
    ...texts.map((text) => element("p", {}, text)),
    failed > 0 &&
      element(
        "p",
        {},
        `${counted(failed, "account")} could not be scored, and ${failed === 1 ? "is" : "are"} ${fate}.${failed > rows.length ? ` The first ${rows.length}:` : ""}`,
      ),
    failed > 0 && table(["row", "column", "id", "what is wrong"], rows),
  );
  section.classList.add("signs");
  return wide(section);
}

/** @param {{warnings?: Schemas["CountedWarning"][], notices?: string[], doubts?: string[]}} result */
export function notes({ warnings = [], notices = [], doubts = [] }) {
  const method = warnings.filter((each) => !each.grave).map(said);
  return [
    ...notices.filter((notice) => !doubts.includes(notice)).map((notice) => aside(sentence(notice))),
    method.length > 0 &&
      element(
        "details",
        {},
        element("summary", {}, element("small", {}, `${counted(method.length, "note")} on the method`)),
        ...method.map((text) => aside(text)),
      ),
  ];
}
