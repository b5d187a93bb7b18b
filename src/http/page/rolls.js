// What rolled: observed roll rates, flows and vintages, each continued by the model's forecast.

import { setting } from "./address.js";
import { Refusal } from "./api.js";
import { extended } from "./book.js";
import { heatMap } from "./charts.js";
import { chart } from "./curves.js";
import { aside, asOptions, card, element, fill, settingChoices, table, tiles, toolbar, wide } from "./dom.js";
import { amount, percent, short } from "./format.js";
import { notes, sentence, signs, warning } from "./signs.js";
import { ask, isSample, servedBook } from "./source.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {Schemas["Rolls"]} Rolls */
/** @typedef {Schemas["RollAmounts"]} Amounts */
/** @typedef {"accounts" | "balances"} Unit */
/** @typedef {"into_arrears" | "cures" | "charge_offs"} Flow */

const MONTHS_DRAWN = 24;
const FURTHEST_MONTHS = 60;
const VINTAGES_DRAWN = 7;
const AGES = [3, 6, 9, 12, 18, 24, 36];
/** @type {[string, Flow][]} */
const FLOWS = [
  ["Into arrears", "into_arrears"],
  ["Cures", "cures"],
  ["Charge-offs", "charge_offs"],
];

/** @param {Flow} flow */
const flowOf = (flow) => (/** @type {Amounts} */ amounts) => (amounts.has_flows ? amounts[flow] : undefined);

/** @type {import("./book.js").BookView} */
export const rollsView = {
  needsModel: false,
  async results({ model, rows, horizon, segment, lacking, reading, scoring }) {
    if (rows === "accounts")
      return [
        warning(
          "This file has one row an account, and roll rates need monthly statements. The worklist and the portfolio can read it.",
        ),
      ];
    let why = lacking.length ? `it reads ${lacking.join(", ")}; match those under Columns` : "";
    if (model && !why) {
      try {
        return show(await ask("rolls", extended(scoring, { segment, horizon: Math.min(horizon, FURTHEST_MONTHS) })));
      } catch (error) {
        if (servedBook() || !(error instanceof Refusal && error.status === 422)) throw error;
        why = `it cannot read this file (${error.message.split("\n", 2).join(": ").trim()})`;
      }
    }
    return show(
      await ask("rolls", extended(reading, { segment })),
      model && `${model.name} gives no forecast, as ${why}`,
    );
  },
};

/**
 * @param {Rolls} rolls
 * @param {string} [remark]
 * @returns {import("./dom.js").Child[]}
 */
function show(rolls, remark) {
  const figures = element("div", { className: "contents" });
  const months = rolls.months.map(({ month }) => month);
  const hasBalances = rolls.months.some((month) => month.balances);
  const segments = Object.keys(rolls.segments);
  const chosenMonth = () => (months.includes(setting("month")) ? setting("month") : (months.at(-1) ?? ""));
  const summary = element("div");
  function draw() {
    /** @type {Unit} */
    const unit = hasBalances && setting("unit") !== "accounts" ? "balances" : "accounts";
    const book =
      (Object.hasOwn(rolls.segments, setting("in")) && setting("in") && rolls.segments[setting("in")]) || rolls;
    fill(summary, headline(book, chosenMonth(), unit));
    fill(
      figures,
      matrix(rolls, book, chosenMonth(), unit),
      ...lines(rolls, book, unit),
      ...vintages(book, unit),
      bySegment(rolls, chosenMonth(), unit),
    );
  }
  const control = settingChoices(draw);
  const controls = toolbar(
    control("Month", "month", asOptions(months.toReversed()), chosenMonth()),
    hasBalances &&
      control("Measured in", "unit", [
        ["", "balance"],
        ["accounts", "accounts"],
      ]),
    control("Segment", "in", [["", "all"], ...asOptions(segments.filter(Boolean))]),
  );
  draw();
  const source = rolls.forecast_by;
  const said = [remark, ...(isSample() ? [] : rolls.assumptions)].flatMap((text) =>
    text ? [aside(sentence(text))] : [],
  );
  const dashed =
    source &&
    aside(
      `Dashed lines are ${source.model.name}'s forecast for the ${amount(source.scored)} accounts that are open now. No new account joins them.`,
    );
  const top = card(
    "What rolled",
    element("div", { className: "beside" }, controls, summary),
    ...said,
    dashed,
    ...notes(source ?? {}),
  );
  return [signs({ ...source, doubts: rolls.notices }, "in no forecast"), wide(top), figures];
}

/**
 * @param {Schemas["Observed"]} book
 * @param {string} month
 * @param {Unit} unit
 * @param {number} [back] Months before that one.
 */
function amountsIn(book, month, unit, back = 0) {
  const index = book.months.findIndex((each) => each.month === month);
  return (index >= 0 && book.months[index - back]?.[unit]) || undefined;
}

/**
 * @param {Schemas["Observed"]} book
 * @param {string} month
 * @param {Unit} unit
 */
function headline(book, month, unit) {
  const [now, before] = [amountsIn(book, month, unit), amountsIn(book, month, unit, 1)];
  if (!now) return aside(`This segment has no account in ${month}.`);
  /** @type {(name: string, figure: (amounts: Amounts) => number | undefined) => [string, string | undefined, string?]} */
  const tile = (name, figure) => {
    const was = before && short(figure(before));
    return [name, short(figure(now)), was && `was ${was}`];
  };
  const share = typeof now.share_in_arrears === "number" ? ` (${percent(now.share_in_arrears, 1)})` : "";
  return tiles([
    tile(unit === "balances" ? "Open balance" : "Open accounts", (amounts) => amounts.open),
    tile(`In arrears${share}`, (amounts) => amounts.in_arrears),
    ...FLOWS.map(([name, flow]) => tile(name, flowOf(flow))),
  ]);
}

/**
 * @param {Rolls} rolls
 * @param {Schemas["Observed"]} book
 * @param {string} month
 * @param {Unit} unit
 */
function matrix(rolls, book, month, unit) {
  const now = amountsIn(book, month, unit);
  if (!now) return false;
  const unseen =
    now.unseen > 0 &&
    aside(
      `${short(now.unseen)} ${unit === "balances" ? "of balance" : "accounts"} had no statement in ${month}, and are in no rate.`,
    );
  const rates = now.roll_rates.some(Boolean)
    ? heatMap(rolls.states, now.roll_rates, 1)
    : aside("This is the first month, so nothing has rolled into it.");
  const held = table(
    [month, ...rolls.states],
    [[unit === "balances" ? "balance" : "accounts", ...now.in_state.map(short)]],
  );
  return card(
    `Roll rates into ${month}, by ${unit === "balances" ? "opening balance" : "accounts"}`,
    rates,
    held,
    unseen,
  );
}

/**
 * @param {Rolls} rolls
 * @param {Schemas["Observed"]} book
 * @param {Unit} unit
 */
function lines(rolls, book, unit) {
  const observed = book.months.slice(-MONTHS_DRAWN);
  const months = [...observed, ...book.forecast];
  const curve = (/** @type {string} */ name, /** @type {(amounts: Amounts) => number | undefined} */ figure) => ({
    name,
    observed: observed.length,
    values: months.map((month) => month[unit] && figure(month[unit])),
  });
  const statesOf = (/** @type {string} */ standing) =>
    [...rolls.states.keys()].filter((state) => rolls.standings[state] === standing);
  const [current, late] = [statesOf("up_to_date"), statesOf("in_arrears")];
  const name = (/** @type {number} */ state) => rolls.states[state] ?? "";
  const onward = late.map((state) => curve(name(state), (amounts) => amounts.rolling_on[state] ?? undefined));
  const forward = [curve("up to date", (amounts) => amounts.falling_behind ?? undefined), ...onward];
  const held = (/** @type {number[]} */ states) =>
    states.map((state) => curve(name(state), (amounts) => amounts.in_state[state]));
  const axis = /^\d{4}-/.test(months[0]?.month ?? "") ? "" : "month";
  const drawn = (
    /** @type {string} */ title,
    /** @type {import("./curves.js").Curve[]} */ curves,
    { shares = false } = {},
  ) =>
    curves.length > 0 &&
    card(
      title,
      chart(
        `${title}, by month`,
        months.map(({ month }) => month),
        curves,
        { shares, axis, named: true },
      ),
    );
  const what = unit === "balances" ? "Balance" : "Accounts";
  return [
    drawn("Share rolling to a worse state, from each", forward, { shares: true }),
    drawn(`${what} in arrears`, held(late)),
    drawn(
      "Flows",
      FLOWS.map(([title, flow]) => curve(title, flowOf(flow))),
    ),
    drawn(`${what} up to date`, held(current)),
  ];
}

/**
 * @param {Schemas["Observed"]} book
 * @param {Unit} unit
 */
function vintages(book, unit) {
  if (!book.vintages.length) return [];
  const drawn = (/** @type {string} */ title, /** @type {"defaulted" | "charged_off"} */ figure) => {
    const curves = book.vintages
      .filter((vintage) => vintage[figure].length > 1)
      .slice(-VINTAGES_DRAWN)
      .map((vintage) => ({
        name: vintage.quarter,
        observed: vintage[figure].length,
        values: [...vintage[figure], ...vintage.forecast[figure]],
      }));
    const ages = Array.from(
      { length: Math.max(0, ...curves.map(({ values }) => values.length)) },
      (_, index) => index + 1,
    );
    return (
      curves.length > 0 &&
      card(
        title,
        chart(`${title}, by months on book`, ages, curves, {
          shares: figure === "defaulted",
          axis: "months on book",
          named: true,
        }),
      )
    );
  };
  const rows = book.vintages
    .toReversed()
    .map((vintage) => [
      vintage.quarter,
      amount(vintage.accounts),
      ...AGES.map((age) => percent(vintage.defaulted[age - 1], 1)),
    ]);
  return [
    drawn("Vintages: share in default", "defaulted"),
    unit === "balances" && drawn("Vintages: balance charged off", "charged_off"),
    card(
      "Share in default, by months on book",
      table(["opened", "accounts", ...AGES.map(String)], rows),
      aside("A cell is blank until the whole quarter has reached it."),
    ),
  ];
}

/**
 * @param {Rolls} rolls
 * @param {string} month
 * @param {Unit} unit
 */
function bySegment(rolls, month, unit) {
  const rows = Object.entries(rolls.segments).flatMap(([name, book]) => {
    const now = amountsIn(book, month, unit);
    if (!now) return [];
    return [
      [
        name || "(empty)",
        short(now.open),
        percent(now.share_in_arrears ?? undefined, 1),
        ...FLOWS.map(([, flow]) => short(flowOf(flow)(now))),
      ],
    ];
  });
  return (
    rows.length > 0 &&
    card(
      `Segments in ${month}`,
      table(["segment", "open", "in arrears", ...FLOWS.map(([name]) => name.toLowerCase())], rows),
    )
  );
}
