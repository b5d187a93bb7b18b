// A portfolio: a file of accounts under weighted scenarios.

import { horizonControl } from "./account.js";
import { call } from "./api.js";
import { chart, heatMap } from "./charts.js";
import { amount, attempt, button, card, element, field, table, tiles, wide, workbench } from "./dom.js";
import { prefersStatements } from "./forms.js";
import { worklist } from "./worklist.js";

/** @typedef {import("./api.js").Schemas} Schemas */

const WORKLIST_LENGTH = 500;

const sample = async (/** @type {string} */ name) => (await fetch(`page/${name}`)).text();

/** The sample's statements, each with its account's application beside it. */
async function sampleStatements() {
  const [statements = [], applications = []] = (await Promise.all([sample("panel.csv"), sample("applications.csv")])).map((text) => text.trim().split("\n"));
  const id = (/** @type {string} */ line) => line.slice(0, line.indexOf(","));
  const byId = new Map(applications.map((line) => [id(line), line.slice(id(line).length)]));
  return statements.map((line) => line + byId.get(id(line))).join("\n");
}

/** The scenarios being edited. */
function scenarioEditor() {
  const list = element("div");
  /** @type {Map<Element, () => object>} */
  const readers = new Map();
  const add = (name = "", weight = "", inputs = "") => {
    const controls = {
      name: element("input", { value: name, required: true }),
      weight: element("input", { value: weight, type: "number", min: "0", max: "1", step: "any", required: true }),
      inputs: element("textarea", { value: inputs, rows: 2, spellcheck: false }),
    };
    const group = element("fieldset", {}, element("legend", {}, "Scenario"), field("Name", controls.name), field("Weight", controls.weight),
      field("Inputs", controls.inputs, "As JSON; empty for the stored scenario of this name"), button("Remove", () => group.remove()));
    readers.set(group, () => {
      try {
        return { name: controls.name.value, weight: Number(controls.weight.value), scenario: JSON.parse(controls.inputs.value.trim() || "null") };
      } catch (cause) {
        throw new Error(`The inputs of ${controls.name.value} are not JSON; write them like {"unemployment": {"-24": 5, "6": 8}}.`, { cause });
      }
    });
    list.append(group);
  };
  return { list, add, read: () => [...list.children].map((group) => readers.get(group)?.()) };
}

/**
 * @param {HTMLElement} view
 * @param {import("./api.js").Model} model
 */
export function showPortfolio(view, model) {
  const picker = element("input", { type: "file", accept: ".csv,.tsv,.txt,.gz,.ndjson,.jsonl,.xlsx,.parquet", required: true });
  const [horizon, segment, scenarios] = [horizonControl(model), element("input"), scenarioEditor()];
  const choose = (/** @type {File} */ file) => {
    const transfer = new DataTransfer();
    transfer.items.add(file);
    picker.files = transfer.files;
    form.requestSubmit();
  };
  const useSample = () => attempt(async () => {
    const [accounts, base, recession] = await Promise.all([prefersStatements(model) ? sampleStatements() : sample("accounts.csv"), sample("base.json"), sample("recession.json")]);
    scenarios.list.replaceChildren();
    if (model.inputs.some((input) => input.name === "unemployment")) {
      scenarios.add("base", "0.7", base.trim());
      scenarios.add("recession", "0.3", recession.trim());
    }
    segment.value = "employment";
    choose(new File([accounts], "simulated-accounts.csv"));
  });
  const options = element("input", { placeholder: "decimal=comma&dates=dmy" });
  const drop = Object.assign(field("Accounts", picker, "Drop a file of statements or of accounts here, as CSV, .xlsx, Parquet or NDJSON. It is scored, and not kept."), { className: "drop" });
  const fields = [
    drop,
    model.name.startsWith("simulated-") ? button("Use the simulated sample", useSample) : element("p", {}, element("a", { href: "#portfolio/simulated-landmark" }, "A simulated sample"), " goes with the simulated models."),
    field("Horizon in months", horizon),
    field("Segment by column", segment),
    scenarios.list,
    button("Add a scenario", () => scenarios.add()),
    element("details", {}, element("summary", {}, "If the file is ambiguous"), field("Reading options", options)),
  ];
  const { form } = workbench(view, fields, "Forecast", async () => {
    const query = new URLSearchParams(options.value);
    Object.entries({ model: `${model.name}@${model.version}`, horizons: horizon.value, top: WORKLIST_LENGTH, include: "reasons" }).forEach(([name, value]) => query.set(name, String(value)));
    if (segment.value.trim()) query.set("segment", segment.value.trim());
    if (scenarios.list.children.length) query.set("scenarios", JSON.stringify(scenarios.read()));
    return results(await call(`score/portfolio?${query}`, picker.files?.[0]), Number(horizon.value));
  });
  picker.onchange = () => form.requestSubmit();
  form.ondragover = (event) => event.preventDefault();
  form.ondrop = (event) => {
    const file = event.dataTransfer?.files[0];
    if (!file) return;
    event.preventDefault();
    choose(file);
  };
}

/**
 * @param {Schemas["PortfolioResult"]} result
 * @param {number} horizon
 */
function results(result, horizon) {
  const { total } = result;
  const at = (/** @type {Schemas["Outlook"]} */ outlook) => outlook.months.find((month) => month.months === horizon);
  const months = total.months.map((month) => month.months);
  const header = [`defaults by month ${horizon}`, "12-month loss", "lifetime loss"];
  const figures = (/** @type {Schemas["Outlook"]} */ outlook) => [amount(at(outlook)?.defaults, 1), amount(outlook.loss_12_months), amount(outlook.loss_lifetime)];
  const [defaults, loss, lifetimeLoss] = figures(total);
  const measure = /** @type {const} */ (["loss", "defaults", "exposure"]).find((name) => total.months.some((month) => month[name] !== undefined));
  const byScenario = measure && result.scenarios.map(({ name, outlook }) => ({ name, values: outlook.months.map((month) => month[measure]) }));
  const byState = result.states.map((name) => ({ name, values: [total.now[name], ...total.months.map((month) => month.states[name])] }));
  const notes = [...result.notices, ...result.warnings.map(({ detail, accounts }) => `For ${amount(accounts)} accounts, ${detail}.`)];
  const failures = result.failures.map(({ id, error }) => [error.row ? String(error.row) : "", error.column, id, error.detail]);
  const segments = Object.entries(result.segments).map(([name, outlook]) => [name || "(empty)", amount(outlook.accounts), ...figures(outlook)]);
  const scenarios = [...result.scenarios.map(({ name, weight, outlook }) => [name, String(weight), ...figures(outlook)]), ["weighted", "", ...figures(total)]];
  const drift = result.drift.map(({ name, psi, mark, p }) => [name, psi.toFixed(3), mark, p < 1e-4 ? "<0.0001" : p.toFixed(4)]);
  /** @type {[string, string | undefined]} */
  const exposure = at(total)?.open_exposure === undefined
    ? [`Sum of EADs in month ${horizon}`, amount(at(total)?.exposure)]
    : [`Exposure still open in month ${horizon}`, amount(at(total)?.open_exposure)];
  const headline = tiles([
    ["Accounts scored", amount(result.scored)], ["Failed", amount(result.failed)], [`Defaults by month ${horizon}`, defaults],
    exposure, ["12-month loss", loss], [`Lifetime loss (${months.at(-1)} months)`, lifetimeLoss],
  ]);
  return [
    wide(card("Forecast", headline, notes.length > 0 && element("details", {}, element("summary", {}, `${notes.length} warnings`), ...notes.map((note) => element("p", {}, note))))),
    result.failed > 0 && wide(card(`${amount(result.failed)} accounts failed, and are in no total`, table(["row", "column", "id", "error"], failures))),
    byState.length > 0 && card("Expected accounts in each state", chart("Expected accounts in each state, by month", [0, ...months], byState, { stacked: true })),
    byScenario && card(`Expected ${measure} by scenario`, chart(`Expected ${measure} by scenario and month`, months, byScenario)),
    result.scenarios.length > 1 && card("Scenarios", table(["scenario", "weight", ...header], scenarios)),
    segments.length > 0 && card("Segments", table(["segment", "accounts", ...header], segments)),
    result.top.length > 0 && wide(worklist(result.top, `Worklist: the top ${result.top.length} by ${result.ranked_by.toUpperCase()} at ${horizon} months`)),
    byState.length > 0 && wide(card("Roll rates next month", heatMap(result.states, total.months[0]?.roll_rates ?? []))),
    drift.length > 0 && card("Drift from the training data", table(["", "PSI", "mark", "p"], drift)),
  ];
}
