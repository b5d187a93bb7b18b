// A model: its versions, aliases, history, states and coefficients.

import { addressOf } from "./address.js";
import { call } from "./api.js";
import { heatMap, stateDiagram } from "./charts.js";
import { card, element, fill, table, wide } from "./dom.js";
import { warning } from "./signs.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {{intercept?: number, baseline?: unknown, coefficients?: Record<string, number>, standard_errors?: Record<string, number>}} Predictor */
/** @typedef {{input: string, change: string, effects: number[]}} Effect */
/**
 * @typedef {Predictor & {
 *   transitions?: (Predictor & {from: string, to: string})[], outcomes?: (Predictor & {score: string, horizon: number})[],
 *   overstretched?: Predictor, limit?: Predictor, balance?: Predictor, regimes?: {name: string, matrix: number[][]}[],
 *   switching?: number[][], pd?: string | Artefact, ead?: string | Artefact, lgd?: number | string, annual_discount_rate?: number | string,
 *   fit?: {parts?: {name: string, odds_ratios?: Effect[], effects?: Effect[]}[]}}} Artefact
 */

/**
 * @param {string} reference
 * @returns {Promise<Artefact>}
 */
const artefactOf = (reference) => call(`models/${encodeURIComponent(reference)}/artefact`);

/**
 * @param {string} reference
 * @param {string} [text]
 */
const link = (reference, text = reference) => element("a", { href: addressOf("models", reference) }, text);

/** @param {number | undefined} value */
const figure = (value) => (value === undefined ? undefined : String(Number(value.toPrecision(5))));

/**
 * @param {Artefact} artefact
 * @returns {[string, Predictor | undefined][]}
 */
function predictors(artefact) {
  if (artefact.transitions) return artefact.transitions.map((part) => [`${part.from} → ${part.to}`, part]);
  if (artefact.outcomes) return artefact.outcomes.map((part) => [`${part.score} at ${part.horizon} months`, part]);
  if (!artefact.overstretched) return [["", artefact]];
  return [
    ["overstretched", artefact.overstretched],
    ["limit", artefact.limit],
    ["balance", artefact.balance],
  ];
}

/** @param {Artefact} artefact */
const coefficientRows = (artefact) =>
  predictors(artefact).flatMap(([name, part]) => [
    ...(part?.intercept === undefined ? [] : [[name, "(intercept)", figure(part.intercept)]]),
    ...(typeof part?.baseline === "number" ? [[name, "(baseline)", figure(part.baseline)]] : []),
    ...Object.entries(part?.coefficients ?? {}).map(([term, value]) => [
      name,
      term,
      figure(value),
      figure(part?.standard_errors?.[term]),
    ]),
  ]);

/** A landmark model's effects, which say more than its many coefficients. */
const effectRows = (/** @type {Artefact} */ artefact) =>
  (artefact.fit?.parts ?? []).flatMap((part) =>
    (part.odds_ratios ?? part.effects ?? []).map(({ input, change, effects }) => [
      part.name,
      input,
      change,
      ...effects.map((effect) => effect.toFixed(2)),
    ]),
  );

/**
 * @param {Artefact} artefact
 * @param {string[]} states
 */
function moves(artefact, states) {
  const isAllowed = (/** @type {number} */ from, /** @type {number} */ to) =>
    from !== to && artefact.regimes?.some(({ matrix }) => matrix[from]?.[to]);
  return (
    artefact.transitions ??
    states.flatMap((from, row) => states.filter((_, column) => isAllowed(row, column)).map((to) => ({ from, to })))
  );
}

/** @param {Schemas["Event"]} event */
function described({ alias, version, previous_version: previous }) {
  if (!alias) return `published version ${version}`;
  return previous ? `moved ${alias} from ${previous} to ${version}` : `set ${alias} to ${version}`;
}

/**
 * @param {HTMLElement} view
 * @param {import("./api.js").Model} model
 * @param {Schemas["ModelEntry"][]} entries
 */
export async function showModel(view, model, entries) {
  const [address, artefact] = [location.hash, await artefactOf(`${model.name}@${model.version}`)];
  const parts =
    artefact.pd && artefact.ead
      ? await Promise.all(
          [artefact.pd, artefact.ead].map((part) => (typeof part === "string" ? artefactOf(part) : part)),
        )
      : [artefact];
  /** @type {Schemas["History"]} */
  const { events } = await call(`models/${model.name}/history`);
  if (address !== location.hash) return;
  const [chain = artefact] = parts;
  const aliasesOf = (/** @type {number} */ version) =>
    Object.keys(model.aliases)
      .filter((alias) => model.aliases[alias] === version)
      .join(", ");
  const versions = (entries.find((entry) => entry.name === model.name)?.versions ?? [])
    .toReversed()
    .map((listing) => [
      link(`${model.name}@${listing.version}`, `version ${listing.version}`),
      aliasesOf(listing.version),
      `${listing.digest.slice(0, 19)}…`,
      listing.published_at,
      listing.published_by,
    ]);
  const history = events.toReversed().map((event) => [event.at, event.actor, described(event), event.source]);
  const inputs = model.inputs.map((input) => [
    input.name,
    input.levels?.join(", ") ?? input.range?.join(" to ") ?? "a number",
    input.description,
    input.unit === "log_count" && "as log(1 + count)",
    input.protected && "protected",
  ]);
  const protectedInputs = model.inputs.filter((input) => input.protected).map((input) => input.name);
  const coefficients = parts.flatMap(coefficientRows);
  const effects = parts.flatMap(effectRows);
  const origin = (/** @type {string | Artefact} */ part) => (typeof part === "string" ? link(part) : "its own part");
  const suite =
    artefact.pd &&
    artefact.ead &&
    element(
      "p",
      {},
      "PD from ",
      origin(artefact.pd),
      ", EAD from ",
      origin(artefact.ead),
      `, LGD ${artefact.lgd}, discounted at ${artefact.annual_discount_rate} a year.`,
    );
  fill(
    view,
    card(
      "Models",
      ...entries.map((entry) =>
        element("p", {}, link(entry.name), element("small", {}, ` ${entry.kind ?? "unreadable"}`)),
      ),
    ),
    element(
      "div",
      { className: "results" },
      protectedInputs.length > 0 && warning(`This model uses protected inputs: ${protectedInputs.join(", ")}.`),
      wide(
        card(
          `${model.name}@${model.version}`,
          element("p", {}, model.description),
          suite,
          element("p", {}, element("small", {}, `${model.kind}, ${model.digest}`)),
        ),
      ),
      card("Versions", table(["version", "aliases", "digest", "published", "by"], versions)),
      card(
        "History",
        history.length
          ? table(["when", "who", "what", "through"], history)
          : element("p", {}, "Without a database, nothing is published or moved."),
      ),
      model.states.length > 0 && card("States", stateDiagram(model.states, moves(chain, model.states))),
      coefficients.length > 0 && card("Coefficients", table(["part", "term", "estimate", "std. error"], coefficients)),
      effects.length > 0 &&
        wide(
          card(
            "Effects",
            element(
              "p",
              {},
              "A change multiplies the odds of a move by these figures, or adds this share of the limit to the exposure.",
            ),
            table(["part", "input", "change", "month 1", "month 12", "month 36"], effects),
          ),
        ),
      inputs.length > 0 && wide(card("Inputs", table(["input", "values", "description", "", ""], inputs))),
      ...(chain.regimes ?? []).map(({ name, matrix }) => card(`Regime: ${name}`, heatMap(model.states, matrix))),
      chain.switching && model.regimes.length > 1 && card("Switching", heatMap(model.regimes, chain.switching)),
    ),
  );
}
