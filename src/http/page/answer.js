// One account's forecast as cards.

import { heatMap } from "./charts.js";
import { chart } from "./curves.js";
import { aside, card, element, table, tiles, wide } from "./dom.js";
import { amount, percent, short } from "./format.js";
import { sentence, warning } from "./signs.js";

/** @typedef {import("./api.js").Schemas} Schemas */

/** @param {Schemas["Reason"]} reason */
function reasonItem({ text, raises, by, protected: isProtected }) {
  const effect = raises === "ead" ? amount(by) : `${amount(100 * by, 2)} points`;
  return element(
    "li",
    {},
    text,
    element("small", {}, ` +${effect} on ${raises.toUpperCase()}${isProtected ? "; a protected input" : ""}`),
  );
}

/** @param {Record<string, unknown>[]} statements */
function statementsTable(statements) {
  const names = Object.keys(statements.at(-1) ?? {});
  const header = names.map((name) => (name === "as_of" ? "statement" : name === "month" ? "months on book" : name));
  const shown = (/** @type {unknown} */ value) =>
    typeof value === "number"
      ? value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 2 : 0 })
      : String(value ?? "");
  return table(
    header,
    statements.toReversed().map((statement) => names.map((name) => shown(statement[name]))),
  );
}

/**
 * @param {string} title
 * @param {Schemas["AccountResult"]} answer Its last horizon is shown.
 * @param {Schemas["AccountResult"]} path The same account, at every month.
 * @param {[string, string | undefined][]} [more] Figures to show after the forecast's.
 */
export function answerCards(title, answer, path, more = []) {
  const at = answer.horizons.at(-1);
  if (!at) return [];
  const months = path.horizons.map((horizon) => horizon.months);
  const curve = (/** @type {"pd" | "ead"} */ name, /** @type {string} */ heading) =>
    at[name] !== undefined &&
    card(
      heading,
      chart(`${heading}, by month`, months, [{ name, values: path.horizons.map((horizon) => horizon[name]) }], {
        shares: name === "pd",
      }),
    );
  const scores = Object.entries(at.scores ?? {}).map(([name, score]) => [
    name,
    percent(score.probability),
    String(score.points),
    score.band,
  ]);
  const reasons = at.reasons?.map(reasonItem);
  const loss = at.ecl !== undefined && at.ecl < 1000 ? amount(at.ecl, 2) : short(at.ecl);
  const figures = tiles([
    [`PD in ${at.months} months`, percent(at.pd)],
    ["EAD", short(at.ead)],
    ["Expected loss", loss],
    ["Predicted state", at.predicted_state ?? undefined],
    ...more,
  ]);
  const said = (/** @type {boolean} */ grave) =>
    answer.warnings.filter((each) => Boolean(each.grave) === grave).map(({ detail }) => sentence(detail));
  return [
    ...said(true).map(warning),
    wide(card(title, figures, ...said(false).map((text) => aside(text)))),
    reasons &&
      card(
        "Reasons",
        reasons.length
          ? element("ol", {}, ...reasons)
          : element("p", {}, "Nothing makes this account riskier than the usual one."),
      ),
    curve("pd", "Probability of default"),
    answer.statements && card("Statements", statementsTable(answer.statements)),
    at.matrix && card(`Transition matrix over ${at.months} months`, heatMap(answer.states ?? [], at.matrix)),
    curve("ead", "Exposure at default"),
    scores.length > 0 && card("Scores", table(["score", "probability", "points", "band"], scores)),
  ];
}
