// A portfolio's forecast under weighted scenarios.

import { Refusal } from "./api.js";
import { extended, underScenarios } from "./book.js";
import { heatMap } from "./charts.js";
import { chart } from "./curves.js";
import { card, element, table, tiles, wide } from "./dom.js";
import { amount, short } from "./format.js";
import { notes, signs } from "./signs.js";
import { ask } from "./source.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {Schemas["Outlook"]} Outlook */

const RANGE = 0.9;
const RANGE_NAME = `${100 * RANGE}% range`;

/** @type {import("./book.js").BookView} */
export const portfolioView = {
  needsModel: true,
  async results(question) {
    const { horizon } = question;
    const query = extended(underScenarios(question), { horizons: horizon, top: 0 });
    try {
      return show(await ask("score/portfolio", extended(query, { range: RANGE })), horizon);
    } catch (error) {
      if (!(error instanceof Refusal && error.code === "no_range")) throw error;
      return show(await ask("score/portfolio", query), horizon, `Note: ${error.message}.`);
    }
  },
};

/**
 * Each scenario's expected figure by month, inside its range.
 * @param {Schemas["PortfolioResult"]} result
 * @param {"new_defaults" | "loss"} measure
 */
function fanCard({ total, scenarios }, measure) {
  if (!total.months[0]?.range?.[measure]) return undefined;
  const curve = (/** @type {string} */ name, /** @type {Outlook} */ { months }) => ({
    name,
    values: months.map((month) => month[measure]),
    range: months.map((month) => month.range?.[measure] ?? []),
  });
  const title = `${measure === "loss" ? "Loss" : "New defaults"}, with the ${RANGE_NAME}`;
  const months = total.months.map((month) => month.months);
  const curves =
    scenarios.length > 1 ? scenarios.map(({ name, outlook }) => curve(name, outlook)) : [curve("expected", total)];
  return card(title, chart(`${title}, by month`, months, curves));
}

/**
 * @param {Schemas["PortfolioResult"]} result
 * @param {number} horizon
 * @param {string} [whyNoRange]
 * @returns {import("./dom.js").Child[]}
 */
function show(result, horizon, whyNoRange) {
  const { total } = result;
  const at = (/** @type {Outlook} */ outlook) => outlook.months.find((month) => month.months === horizon);
  const months = total.months.map((month) => month.months);
  const header = [`new defaults by month ${horizon}`, "12-month loss", "lifetime loss"];
  const expected = (/** @type {number | null | undefined} */ count) =>
    (count ?? 0) < 1000 ? amount(count, 1) : short(count);
  const figures = (/** @type {Outlook} */ outlook) => [
    expected(at(outlook)?.new_defaults),
    short(outlook.loss_12_months),
    short(outlook.loss_lifetime),
  ];
  const ranges = (/** @type {Outlook} */ outlook) =>
    [at(outlook)?.range?.new_defaults, outlook.months[11]?.range?.loss, outlook.months.at(-1)?.range?.loss].map(
      (ends) => ends?.map((end) => short(end)).join(" to "),
    );
  const cells = (/** @type {Outlook} */ outlook) =>
    ranges(outlook).map((range, index) => `${figures(outlook)[index]}${range ? ` (${range})` : ""}`);
  const [defaults, loss, lifetimeLoss] = figures(total);
  const [defaultsRange, lossRange, lifetimeRange] = ranges(total).map((range) => range && `${RANGE_NAME}: ${range}`);
  const fans = [fanCard(result, "new_defaults"), fanCard(result, "loss")];
  const measure = /** @type {const} */ (["loss", "new_defaults", "exposure"]).find((name) =>
    total.months.some((month) => month[name] !== undefined),
  );
  const measured = `Expected ${measure?.replace("_", " ")} by scenario`;
  const byScenario =
    measure &&
    result.scenarios.map(({ name, outlook }) => ({ name, values: outlook.months.map((month) => month[measure]) }));
  const byState = result.states.map((name) => ({
    name,
    values: [total.now[name], ...total.months.map((month) => month.states[name])],
  }));
  const segments = Object.entries(result.segments).map(([name, outlook]) => [
    name || "(empty)",
    amount(outlook.accounts),
    ...cells(outlook),
  ]);
  const scenarios = [
    ...result.scenarios.map(({ name, weight, outlook }) => [name, String(weight), ...cells(outlook)]),
    ["weighted", "", ...cells(total)],
  ];
  const drift = result.drift.map(({ name, psi, mark, p }) => [
    name,
    psi.toFixed(3),
    mark,
    p < 1e-4 ? "<0.0001" : p.toFixed(4),
  ]);
  /** @type {[string, string | undefined]} */
  const exposure =
    at(total)?.open_exposure === undefined
      ? [`Sum of EADs in month ${horizon}`, short(at(total)?.exposure)]
      : [`Exposure open in month ${horizon}`, short(at(total)?.open_exposure)];
  const alreadyLost = total.loss_in_default ? `${short(total.loss_in_default)} of it already in default` : undefined;
  const remark = (/** @type {string | undefined} */ range) => [range, alreadyLost].filter(Boolean).join("; ");
  const headline = tiles([
    ["Accounts scored", short(result.scored)],
    ["Already in default", short(total.in_default)],
    [`New defaults by month ${horizon}`, defaults, defaultsRange],
    exposure,
    ["12-month loss", loss, remark(lossRange)],
    [`Lifetime loss (${months.at(-1)} months)`, lifetimeLoss, remark(lifetimeRange)],
  ]);
  return [
    signs(result),
    wide(card("Forecast", headline, ...notes(result), whyNoRange && element("p", {}, whyNoRange))),
    ...fans,
    byState.length > 0 &&
      card(
        "Expected accounts in each state",
        chart("Expected accounts in each state, by month", [0, ...months], byState, { stacked: true }),
      ),
    !fans[0] && byScenario && card(measured, chart(`${measured} and month`, months, byScenario)),
    result.scenarios.length > 1 && card("Scenarios", table(["scenario", "weight", ...header], scenarios)),
    segments.length > 0 && card("Segments", table(["segment", "accounts", ...header], segments)),
    byState.length > 0 && card("Roll rates next month", heatMap(result.states, total.months[0]?.roll_rates ?? [])),
    drift.length > 0 && card("Drift from the training data", table(["", "PSI", "mark", "p"], drift)),
  ];
}
