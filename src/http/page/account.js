// One account: a form made from the model's inputs, and its forecast.

import { Refusal, call, storedKey } from "./api.js";
import { chart, heatMap } from "./charts.js";
import { amount, button, card, element, field, percent, select, table, tiles, wide, workbench } from "./dom.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {import("./api.js").Model} Model */
/** @typedef {HTMLInputElement | HTMLSelectElement} Control */

/**
 * A number or a series is JSON. Anything else is sent as typed, for the service to refuse in its own words.
 * @param {Control} control
 * @returns {unknown}
 */
function typedValue(control) {
  const text = control.value.trim();
  if (control instanceof HTMLSelectElement || text === "") return text || undefined;
  if (/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) && Number.isFinite(Number(text))) return Number(text);
  try {
    return text.startsWith("{") ? JSON.parse(text) : text;
  } catch {
    return text;
  }
}

/** @param {Model} model */
export function horizonControl(model) {
  if (model.horizons) return select(model.horizons.map(String), String(model.horizons.at(-1)));
  return element("input", { type: "number", min: "1", max: "600", value: "12", required: true });
}

/**
 * @param {HTMLElement} view
 * @param {Model} model
 */
export async function showAccount(view, model) {
  const example = /** @type {Schemas["Account"]} */ (model.example?.account ?? {});
  const text = (/** @type {unknown} */ value) => element("input", { value: String(value ?? ""), spellcheck: false });
  const [state, month, asOf, horizon] = [select(model.states, example.state), text(example.month), text(""), horizonControl(model)];
  const inputs = model.inputs.map((input) => {
    const value = example.inputs?.[input.name];
    return { ...input, control: input.levels?.length ? select(input.levels, value) : text(value) };
  });
  const regimes = model.regimes.length > 1 ? model.regimes.map((name) => ({ name, control: text("") })) : [];
  const values = (/** @type {{name: string, control: Control}[]} */ named) => Object.fromEntries(named.map(({ name, control }) => [name, typedValue(control)]));
  const fields = [
    model.states.length > 0 && field("State", state),
    model.needs_month && field("Months on book", month),
    ...inputs.map(({ name, control, description }) => field(name, control, [description, model.history[name] && `a series must start by ${model.history[name]}`].filter(Boolean).join("; "))),
    ...regimes.map(({ name, control }) => field(`Chance of ${name}`, control, "Leave empty for the model's own")),
    inputs.length > 0 && element("p", {}, element("small", {}, 'A number may also be a series by months from now, like {"-5": 0.4, "0": 0.9}, or by calendar month.')),
    inputs.length > 0 && field("Calendar month now", asOf, "Like 2026-03, for a series by calendar month"),
    field("Horizon in months", horizon),
  ];
  /** @type {[string, Control][]} */
  const places = [["/account/month", month], ["/account/as_of", asOf]];
  inputs.forEach(({ name, control }) => places.push([`/account/inputs/${name}`, control]));

  const { run } = workbench(view, fields, "Score", async () => {
    places.forEach(([, control]) => (control.ariaInvalid = null));
    const months = Number(horizon.value);
    const account = { state: typedValue(state), month: typedValue(month), as_of: asOf.value.trim() || undefined, inputs: values(inputs) };
    const regime = regimes.some(({ control }) => control.value) ? values(regimes) : undefined;
    const request = { model: `${model.name}@${model.version}`, horizons: [months], include: ["matrix", "reasons"], account, regime };
    try {
      const everyMonth = model.horizons ?? Array.from({ length: months }, (_, index) => index + 1);
      return results(request, await call("score", request), await call("score", { ...request, horizons: everyMonth, include: [] }));
    } catch (error) {
      const control = error instanceof Refusal && places.find(([pointer]) => `${error.pointer}/`.startsWith(`${pointer}/`))?.[1];
      if (control) Object.assign(control, { ariaInvalid: "true" }).focus();
      throw error;
    }
  });
  if (model.example) await run();
}

/** @param {object} request */
function curlLine(request) {
  const key = storedKey() ? ' -H "Authorization: Bearer $ROLLRATE_KEY"' : "";
  return `curl ${new URL("score", location.href)}${key} -d '${JSON.stringify(request).replaceAll("'", "'\\''")}'`;
}

/**
 * @param {{account: {inputs: Record<string, unknown>}}} request
 * @param {Schemas["AccountResult"]} answer
 * @param {Schemas["AccountResult"]} path The same account, at every month.
 */
function results(request, answer, path) {
  const [at] = answer.horizons;
  if (!at) return [];
  const months = path.horizons.map((horizon) => horizon.months);
  const curve = (/** @type {"pd" | "ead"} */ name, /** @type {string} */ title, /** @type {string} */ format) =>
    at[name] !== undefined && card(title, chart(`${title}, by month`, months, [{ name, values: path.horizons.map((horizon) => horizon[name]) }], { format }));
  const scores = Object.entries(at.scores ?? {}).map(([name, score]) => [name, percent(score.probability), String(score.points), score.band]);
  const reasons = at.reasons?.map(({ input, description, raises, by }) => {
    const effect = `${raises === "ead" ? amount(by) : `${amount(100 * by, 2)} points`} on ${raises.toUpperCase()}`;
    const compared = `${JSON.stringify(request.account.inputs[input])} against ${JSON.stringify(answer.reference?.[input])}`;
    return element("li", {}, description ?? input, element("small", {}, ` ${compared}: +${effect}`));
  });
  const curl = curlLine(request);
  const figures = tiles([["PD", percent(at.pd)], ["EAD", amount(at.ead)], ["Expected loss", amount(at.ecl, 2)], ["Predicted state", at.predicted_state ?? undefined]]);
  return [
    wide(card(`In ${at.months} months`, figures, ...answer.warnings.map((warning) => element("p", {}, element("small", {}, `Warning: ${warning.detail}.`))))),
    curve("pd", "Probability of default", ".2~%"),
    curve("ead", "Exposure at default", ",.0f"),
    scores.length > 0 && card("Scores", table(["score", "probability", "points", "band"], scores)),
    reasons && card("Reasons", reasons.length ? element("ol", {}, ...reasons) : element("p", {}, "No input makes this account riskier than the reference account.")),
    at.matrix && wide(card(`Transition matrix over ${at.months} months`, heatMap(answer.states ?? [], at.matrix))),
    wide(card("The same request", element("pre", {}, curl), navigator.clipboard && button("Copy", () => navigator.clipboard.writeText(curl)))),
  ];
}
