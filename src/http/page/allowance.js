// The month-end allowance by stage, and how it came from last month's.

import { Refusal } from "./api.js";
import { extended, underScenarios } from "./book.js";
import { aside, card, element, table, tiles, wide } from "./dom.js";
import { amount, short } from "./format.js";
import { notes, sentence, signs, warning } from "./signs.js";
import { ask, servedBook } from "./source.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {Schemas["AllowanceResult"]} Result */
/** @typedef {Schemas["Walk"]} Walk */

const words = (/** @type {string} */ name) => name.replaceAll("_", " ");

/** @type {import("./book.js").BookView} */
export const allowanceView = {
  needsModel: true,
  setsOwnHorizon: true,
  async results(question) {
    const query = extended(underScenarios(question), { limit: servedBook() ? 0 : "" });
    try {
      return show(await ask("score/allowance", extended(query, { previous_months: 1 })));
    } catch (error) {
      if (!(error instanceof Refusal && ["invalid_option", "no_rows"].includes(error.code))) throw error;
      return show(await ask("score/allowance", query), "a roll-forward needs dated statements of two months");
    }
  },
};

/**
 * Each bar starts where the one before it ended. The axis starts at 0.
 * @param {Walk} walk
 */
function waterfall({ opening, changes, closing }) {
  const steps = [{ name: "opening", from: 0, to: opening, kind: "level" }];
  for (const [cause, change] of Object.entries(changes).filter(([, change]) => change !== 0)) {
    const from = steps.at(-1)?.to ?? 0;
    steps.push({ name: words(cause), from, to: from + change, kind: change > 0 ? "rise" : "fall" });
  }
  steps.push({ name: "closing", from: 0, to: closing, kind: "level" });
  const longest = Math.max(...steps.map(({ to }) => to)) || 1;
  const cells = steps.flatMap(({ name, from, to, kind }) => {
    const bar = element("span", { className: kind });
    bar.style.marginLeft = `${(100 * Math.min(from, to)) / longest}%`;
    bar.style.width = `${(100 * Math.abs(to - from)) / longest}%`;
    const figure = `${kind === "rise" ? "+" : ""}${amount(to - from)}`;
    return [element("dt", {}, name), element("dd", {}, bar), element("dd", { className: "number" }, figure)];
  });
  return element("dl", { className: "waterfall" }, ...cells);
}

/** @param {Schemas["RollForward"]} rolled */
function movement(rolled) {
  const walks = [...rolled.by_stage, rolled];
  const line = (/** @type {string} */ name, /** @type {(walk: Walk) => number | undefined} */ figure) => [
    words(name),
    ...walks.map((walk) => amount(figure(walk), 2)),
  ];
  const causes = Object.keys(rolled.changes).filter((cause) => walks.some((walk) => walk.changes[cause] !== 0));
  const lines = [
    line("opening", (walk) => walk.opening),
    ...causes.map((cause) => line(cause, (walk) => walk.changes[cause])),
    line("closing", (walk) => walk.closing),
  ];
  return [
    card(`Since ${rolled.from}`, waterfall(rolled)),
    card("Roll-forward by stage", table(["", "stage 1", "stage 2", "stage 3", "total"], lines)),
  ];
}

/**
 * @param {string} title
 * @param {Record<string, Schemas["AllowanceSums"]>} groups
 */
function groupsCard(title, groups) {
  const rows = Object.entries(groups).map(([name, { accounts, balance, allowance, undrawn }]) => [
    words(name) || "(empty)",
    amount(accounts),
    ...[balance, allowance, undrawn].map(short),
  ]);
  return rows.length > 0 && card(title, table(["", "accounts", "balance", "allowance", "of it undrawn"], rows));
}

/**
 * @param {Result} result
 * @param {string} [remark]
 * @returns {import("./dom.js").Child[]}
 */
function show(result, remark) {
  const { policy, total, unscored } = result;
  /** @type {(name: string, sums: Schemas["AllowanceSums"]) => [string, string | undefined, string]} */
  const tile = (name, sums) => [
    name,
    short(sums.allowance),
    `${amount(sums.accounts)} accounts owing ${short(sums.balance)}`,
  ];
  const variant = (/** @type {string} */ name, /** @type {Schemas["Variant"]} */ own) => [
    name,
    amount(own.accounts_in_stage_2),
    short(own.allowance),
  ];
  const variants = [
    ...result.by_multiple.map((own) => variant(`a multiple of ${own.multiple}`, own)),
    ...result.by_scenario.map((own) => variant(`${own.name} for certain`, own)),
  ];
  const rule = `Stage 2 is a lifetime PD of ${policy.pd_multiple} times that expected at opening`;
  return [
    unscored.accounts > 0 && warning(`Incomplete: accounts owing ${short(unscored.balance)} have no allowance.`),
    signs(result),
    wide(
      card(
        result.as_of ? `Allowance at the end of ${result.as_of}` : "Allowance",
        tiles([tile("Total", total), ...result.stages.map((sums, index) => tile(`Stage ${index + 1}`, sums))]),
        aside(
          `${[rule, ...(policy.backstop ?? [])].join(", or the state ")}. A lifetime is ${policy.lifetime_months} months.`,
        ),
        remark && aside(sentence(remark)),
        ...notes(result),
      ),
    ),
    ...(result.roll_forward ? movement(result.roll_forward) : []),
    groupsCard("By reason", result.reasons),
    card("Sensitivity", table(["with", "accounts in stage 2", "allowance"], variants)),
    groupsCard("By segment", result.segments),
  ];
}
