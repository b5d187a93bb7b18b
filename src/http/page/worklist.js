// Who to call. For a file the service sends every row once, so that filters, ranking and search need no second upload.
// A served book is filtered by the service, which sends only the top of the list.

import { redraw, setting } from "./address.js";
import { answerCards } from "./answer.js";
import { Cancelled } from "./api.js";
import { extended } from "./book.js";
import {
  aside,
  asOptions,
  attempt,
  bringIntoView,
  button,
  card,
  downloadCsv,
  element,
  field,
  fill,
  settingChoices,
  table,
  tiles,
  toolbar,
  wide,
} from "./dom.js";
import { amount, counted, percent, short } from "./format.js";
import { notes, signs } from "./signs.js";
import { ask, servedBook } from "./source.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {Schemas["Call"]} Call */
/** @typedef {Schemas["Ranking"]} Ranking */
/** @typedef {import("./book.js").Question} Question */

const PAGE_ROWS = 50;
const SERVED_ROWS = 2000;
const DEFAULTED_SHOWN = 10;
const IN_ARREARS = "(in arrears)";
/** @type {[Ranking, string, (value: number) => string | undefined][]} */
const FIGURES = [
  ["balance", "Balance", short],
  ["months_in_arrears", "Months in arrears", amount],
  ["pd", "PD", (pd) => percent(pd, 1)],
  [
    "pd_change",
    "PD change, points",
    (change) =>
      (100 * change).toLocaleString("en", {
        signDisplay: "exceptZero",
        minimumFractionDigits: 1,
        maximumFractionDigits: 1,
      }),
  ],
  ["cure", "Chance of cure", (cure) => percent(cure, 0)],
  ["at_risk", "Balance at risk", short],
  ["ecl", "Expected loss", short],
];
/** @type {Exclude<keyof Call, "carried">[]} */
const EXPORTED = [
  "id",
  "standing",
  "state",
  "segment",
  "balance",
  "months_in_arrears",
  "pd",
  "pd_change",
  "cure",
  "at_risk",
  "ecl",
  "reasons",
];

/** An id is account data, so it stays out of the address. */
let searched = "";
/** Those of the address that this file has. */
const filters = { state: "", segment: "" };

/**
 * @param {Question} question
 * @param {number | ""} limit Of a served book.
 * @returns {Promise<Schemas["WorklistResult"]>}
 */
function listFor({ model, scoring, horizon, segment, rows = "" }, limit) {
  const query = extended(scoring, { horizon, segment, rows });
  if (!servedBook()) return ask("score/worklist", query);
  const narrowed = extended(query, {
    limit,
    late: setting("state") === IN_ARREARS ? "true" : "",
    state: model?.states?.includes(setting("state")) ? setting("state") : "",
    in_segment: segment && setting("in"),
    rank_by: setting("rank"),
  });
  return ask("score/worklist", narrowed, {
    headers: searched ? { "Rollrate-Account": encodeURIComponent(searched) } : {},
  });
}

/** @type {import("./book.js").BookView} */
export const worklistView = {
  needsModel: true,
  async results(question) {
    const { horizon } = question;
    const result = await listFor(question, SERVED_ROWS);
    const { in_arrears: late, up_to_date: current, in_default: lost } = result.counts;
    const owing = (/** @type {Schemas["Count"]} */ { balance }) =>
      typeof balance === "number" ? `owing ${short(balance)}` : undefined;
    const figures = tiles([
      ["In arrears", amount(late.accounts), owing(late)],
      ["Up to date", amount(current.accounts), owing(current)],
      [
        `Balance at risk over ${horizon} months`,
        short(result.counts.open.at_risk),
        `${short(late.at_risk ?? 0)} of it in arrears`,
      ],
      ["Already in default", amount(lost.accounts), owing(lost)],
    ]);
    const overview = element("div", { className: "contents" });
    const opened = element("div", { className: "contents" });
    const open = (/** @type {Call} */ call, /** @type {HTMLElement} */ opener) =>
      attempt(() => openAccount(question, call, overview, opened, opener));
    fill(
      overview,
      wide(card(result.as_of ? `Accounts in ${result.as_of}` : "Accounts", figures, ...notes(result))),
      ...lists(question, result, open),
    );
    return [signs(result, "on no list"), overview, opened];
  },
};

/**
 * @param {Question} question
 * @param {Call} call
 * @param {HTMLElement} overview What it stands in for, until it is closed.
 * @param {HTMLElement} holder
 * @param {HTMLElement} opener
 */
async function openAccount({ model, scoring, horizon, rows = "" }, call, overview, holder, opener) {
  const horizons =
    model?.horizons?.filter((months) => months <= horizon) ?? Array.from({ length: horizon }, (_, index) => index + 1);
  const query = extended(scoring, { rows, horizons: horizons.join(), include: "matrix,reasons,statements" });
  const headers = { "Rollrate-Account": encodeURIComponent(call.id ?? "") };
  /** @type {Schemas["BatchResponse"] | undefined} */
  const reply = await ask("score/batch", query, { headers }).catch((error) =>
    error instanceof Cancelled ? undefined : Promise.reject(error),
  );
  if (!reply) return;
  const isSame = (/** @type {Schemas["BatchResult"]} */ result) =>
    "horizons" in result && result.horizons.at(-1)?.pd === call.pd;
  // An id may stand twice in a file of accounts.
  const answer = reply.results.find(isSame) ?? reply.results[0];
  if (!answer || "error" in answer)
    throw new Error(answer?.error.detail ?? "The account is no longer in the file; choose the file again.");
  const back = button("Back to the list", () => {
    fill(holder);
    overview.hidden = false;
    opener.focus();
  });
  /** @type {[string, string | undefined][]} */
  const standing = [
    ["State", call.state ?? undefined],
    ...FIGURES.filter(([name]) => !["pd", "ecl"].includes(name)).map(
      ([name, label, format]) => /** @type {[string, string | undefined]} */ ([label, shown(call[name], format)]),
    ),
  ];
  overview.hidden = true;
  fill(
    holder,
    element("div", { className: "wide" }, back),
    ...answerCards(`Account ${call.id}`, answer, answer, standing),
  );
  back.focus({ preventScroll: true });
  bringIntoView(back);
}

/**
 * @param {number | null | undefined} value
 * @param {(value: number) => string | undefined} format
 */
const shown = (value, format) => (typeof value === "number" ? format(value) : undefined);

/** @param {Call} call */
function passes({ id, state, standing, segment }) {
  const { state: wanted, segment: inSegment } = filters;
  const isInState =
    !wanted || standing === "in_default" || (wanted === IN_ARREARS ? standing === "in_arrears" : state === wanted);
  return (
    isInState && (!inSegment || segment === inSegment) && (!searched || Boolean(id?.toLowerCase().includes(searched)))
  );
}

/**
 * One without the figure comes last, and the PD settles a tie.
 * @param {Call[]} calls
 * @param {Ranking} by
 * @param {boolean} lowestFirst
 */
function ranked(calls, by, lowestFirst) {
  const key = (/** @type {Call} */ call) =>
    typeof call[by] === "number" ? (lowestFirst ? -call[by] : call[by]) : -Number.MAX_VALUE;
  return calls.sort((a, b) => key(b) - key(a) || b.pd - a.pd);
}

/**
 * @param {Question} question
 * @param {Schemas["WorklistResult"]} result
 * @param {(call: Call, opener: HTMLElement) => void} open
 */
function lists(question, result, open) {
  const isServed = Boolean(servedBook());
  const figures = FIGURES.filter(([name]) => result.accounts.some((call) => typeof call[name] === "number"));
  const seen = [...new Set(result.accounts.map((call) => call.state ?? ""))].filter(Boolean).sort();
  const states = isServed ? (question.model?.states ?? []) : seen;
  const segments = Object.keys(result.counts.segments).filter(Boolean);
  const ranking = () => figures.find(([name]) => name === (setting("rank") || "at_risk"))?.[0] ?? "pd";
  const [toCall, inDefault, count] = [
    element("div", { className: "calls" }),
    element("div"),
    element("small", { role: "status" }),
  ];
  const matching = ({ accounts } = result) =>
    ranked(accounts.filter(passes), ranking(), !isServed && setting("order") === "lowest");
  const name = (/** @type {Call} */ call) => {
    const opener = element("button", { type: "button", className: "link", onclick: () => open(call, opener) }, call.id);
    return call.id ? opener : `row ${call.row}`;
  };
  const reasons = (/** @type {Call} */ call) =>
    call.reasons.length > 0 &&
    element("ul", {}, ...call.reasons.slice(0, 2).map((reason) => element("li", {}, reason)));
  function draw(rows = PAGE_ROWS) {
    filters.state = [IN_ARREARS, ...states].includes(setting("state")) ? setting("state") : "";
    filters.segment = segments.includes(setting("in")) ? setting("in") : "";
    const calls = matching();
    const cells = (/** @type {Call} */ call) => [
      name(call),
      call.state,
      call.segment,
      ...figures.map(([figure, , format]) => shown(call[figure], format)),
      reasons(call),
    ];
    const more =
      calls.length > rows &&
      button("Show more", () => {
        draw(2 * rows);
        /** @type {HTMLElement | undefined} */ (toCall.querySelectorAll("tbody th")[rows]?.children[0])?.focus();
      });
    count.textContent = `${amount(Math.min(rows, calls.length))} of ${counted(isServed ? result.matched : calls.length, "open account")}`;
    fill(
      toCall,
      calls.length
        ? table(
            ["Account", "State", "Segment", ...figures.map(([, label]) => label), "Reasons"],
            calls.slice(0, rows).map(cells),
          )
        : aside("No open account passes the filters."),
      more,
    );
    const lost = result.in_default.filter(passes);
    const largest = lost.slice(0, DEFAULTED_SHOWN).map((call) => [name(call), call.segment, short(call.balance)]);
    fill(
      inDefault,
      aside(
        lost.length > largest.length
          ? `The largest ${largest.length} of ${amount(lost.length)}${lost.length === SERVED_ROWS && isServed ? " or more" : ""}. The export has them all.`
          : counted(lost.length, "account"),
      ),
      table(["Account", "Segment", "Balance"], largest),
    );
  }
  const control = settingChoices(isServed ? redraw : draw);
  const search = element("input", { id: "search", type: "search", value: searched, autocomplete: "off" });
  search[isServed ? "onchange" : "oninput"] = () => {
    searched = search.value.trim().toLowerCase();
    (isServed ? redraw : draw)();
  };
  const exported = (/** @type {Call} */ call) =>
    EXPORTED.map((key) => (key === "reasons" ? call.reasons.join(" | ") : call[key]));
  async function exportAll() {
    const whole = await listFor(question, "");
    downloadCsv("worklist.csv", [EXPORTED, ...[...matching(whole), ...whole.in_default.filter(passes)].map(exported)]);
  }
  const controls = toolbar(
    control("State", "state", [["", "all open"], [IN_ARREARS, "in arrears"], ...asOptions(states)]),
    control("Segment", "in", [["", "all"], ...asOptions(segments)]),
    control(
      "Rank by",
      "rank",
      figures.map(([figure, label]) => [figure, label]),
      ranking(),
    ),
    !isServed &&
      control("Order", "order", [
        ["", "highest first"],
        ["lowest", "lowest first"],
      ]),
    field("Search by id", search),
    button("Export CSV", () => attempt(exportAll)),
    count,
  );
  toCall.onclick = ({ target }) =>
    target instanceof Element &&
    !target.closest("button") &&
    getSelection()?.isCollapsed &&
    target.closest("tbody tr")?.querySelector("button")?.click();
  draw();
  return [
    wide(card("To call", controls, toCall)),
    result.unscored.length > 0 &&
      wide(
        card(
          "Debtors with no PD",
          table(
            ["Account", "State", "Balance", "Cause"],
            result.unscored.slice(0, PAGE_ROWS).map((own) => [own.id, own.state, short(own.balance), own.cause]),
          ),
        ),
      ),
    result.in_default.length > 0 && card("Already in default", inDefault),
  ];
}
