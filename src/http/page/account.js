// One account: a form made from the model's inputs, and its forecast.

import { answerCards } from "./answer.js";
import { Refusal, call, storedKey } from "./api.js";
import { button, card, element, field, fill, select, wide, workbench } from "./dom.js";
import { inputsForm, prefersStatements, statementsForm, textControl, typedValue } from "./forms.js";

/** @typedef {import("./api.js").Model} Model */

/** @param {Model} model */
function horizonControl(model) {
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
    const regime = regimes.some(({ control }) => control.value)
      ? Object.fromEntries(regimes.map(({ name, control }) => [name, typedValue(control)]))
      : undefined;
    const include = ["matrix", "reasons"];
    const request = { model: `${model.name}@${model.version}`, horizons: [months], include, account, regime };
    try {
      const everyMonth = model.horizons ?? Array.from({ length: months }, (_, index) => index + 1);
      const cards = answerCards(
        "Forecast",
        await call("score", request),
        await call("score", { ...request, horizons: everyMonth, include: [] }),
      );
      const curl = curlLine(request);
      return [
        ...cards,
        wide(
          card(
            "The same request",
            element("pre", {}, curl),
            navigator.clipboard && button("Copy", () => navigator.clipboard.writeText(curl)),
          ),
        ),
      ];
    } catch (error) {
      const control =
        error instanceof Refusal && places.find(([pointer]) => `${error.pointer}/`.startsWith(`${pointer}/`))?.[1];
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
