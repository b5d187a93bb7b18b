// One account: a form made from the model's inputs, and its forecast.

import { Refusal, call, storedKey } from "./api.js";
import { chart, heatMap } from "./charts.js";
import { amount, button, card, element, field, fill, percent, select, table, tiles, wide, workbench } from "./dom.js";
import { inputsForm, prefersStatements, statementsForm, textControl, typedValue } from "./forms.js";

/** @typedef {import("./api.js").Schemas} Schemas */
/** @typedef {import("./api.js").Model} Model */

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
  const byStatements = statementsForm(model);
  const forms = { ...(byStatements && { statements: byStatements }), inputs: inputsForm(model) };
  const source = select(Object.keys(forms), byStatements && prefersStatements(model) ? "statements" : "inputs");
  const chosen = () => (source.value === "statements" && byStatements ? byStatements : forms.inputs);
  const accountFields = element("div", { className: "fields" });
  source.onchange = () => fill(accountFields, ...chosen().fields);
  fill(accountFields, ...chosen().fields);
  const horizon = horizonControl(model);
  const regimes = model.regimes.length > 1 ? model.regimes.map((name) => ({ name, control: textControl("") })) : [];
  const fields = [
    byStatements !== undefined && field("Start from", source),
    accountFields,
    ...regimes.map(({ name, control }) => field(`Chance of ${name}`, control, "Leave empty for the model's own")),
    field("Horizon in months", horizon),
  ];

  const { run } = workbench(view, fields, "Score", async () => {
    const { places, read } = chosen();
    places.forEach(([, control]) => (control.ariaInvalid = null));
    const months = Number(horizon.value);
    const account = read();
    const regime = regimes.some(({ control }) => control.value) ? Object.fromEntries(regimes.map(({ name, control }) => [name, typedValue(control)])) : undefined;
    const include = ["matrix", "reasons", ...("history" in account ? ["inputs"] : [])];
    const request = { model: `${model.name}@${model.version}`, horizons: [months], include, account, regime };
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
 * @param {{account: object}} request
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
  const { inputs } = /** @type {{inputs?: Record<string, unknown>}} */ (answer.inputs ?? request.account);
  const shown = (/** @type {unknown} */ value) => JSON.stringify(value, (_, part) => (typeof part === "number" ? Number(part.toPrecision(5)) : part));
  const reasons = at.reasons?.map(({ input, description, raises, by }) => {
    const effect = `${raises === "ead" ? amount(by) : `${amount(100 * by, 2)} points`} on ${raises.toUpperCase()}`;
    const compared = `${shown(inputs?.[input])} against ${shown(answer.reference?.[input])}`;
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
