// Chooses the view and the model from the address: #account/name@3.

import { showAccount } from "./account.js";
import { call } from "./api.js";
import { attempt, byId, card, element, fill, wide } from "./dom.js";
import { showModel } from "./models.js";
import { showPortfolio } from "./portfolio.js";

/** @typedef {import("./api.js").Schemas} Schemas */

const FIRST_CHOICE = "simulated-landmark";
const picker = /** @type {HTMLSelectElement} */ (byId("model"));

async function render() {
  const address = location.hash;
  const [name = "", asked] = address.slice(1).split("/");
  const view = ["portfolio", "models"].includes(name) ? name : "account";
  /** @type {Schemas["ModelList"]} */
  const { models } = await call("models");
  const names = models.map((entry) => entry.name);
  const reference = asked ? decodeURIComponent(asked) : names.find((known) => known === FIRST_CHOICE) ?? names[0];
  if (!reference) {
    return fill(byId("view"), wide(card("No models yet", element("p", {}, "Run `rollrate models seed` to load the bundled ones."))));
  }
  fill(picker, ...[...new Set([...names, reference])].map((option) => new Option(option, option, false, option === reference)));
  picker.onchange = () => (location.hash = `${view}/${picker.value}`);
  for (const link of /** @type {NodeListOf<HTMLAnchorElement>} */ (document.querySelectorAll("nav a[data-view]"))) {
    const own = link.dataset.view;
    link.hash = `${own}/${reference}`;
    link.ariaCurrent = own === view ? "page" : null;
  }
  fill(byId("view"));
  /** @type {import("./api.js").Model} */
  const model = await call(`models/${encodeURIComponent(reference)}`);
  if (address !== location.hash) return;
  if (view === "models") await showModel(byId("view"), model, models);
  else if (view === "portfolio") showPortfolio(byId("view"), model);
  else await showAccount(byId("view"), model);
}

addEventListener("hashchange", () => attempt(render));
attempt(render);
