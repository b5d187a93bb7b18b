// Chooses the view and the model from the address.

import { showAccount } from "./account.js";
import { addressOf, readAddress } from "./address.js";
import { allowanceView } from "./allowance.js";
import { call, cancelAll } from "./api.js";
import { showBook } from "./book.js";
import { attempt, byId, card, element, fill, wide } from "./dom.js";
import { showModel } from "./models.js";
import { portfolioView } from "./portfolio.js";
import { rollsView } from "./rolls.js";
import { acceptDrops, loadBooks, servedBook } from "./source.js";
import { worklistView } from "./worklist.js";

/** @typedef {import("./api.js").Schemas} Schemas */

const FIRST_CHOICE = "simulated-landmark";
const BOOK_VIEWS = new Map([
  ["rolls", rollsView],
  ["worklist", worklistView],
  ["portfolio", portfolioView],
  ["allowance", allowanceView],
]);
const picker = /** @type {HTMLSelectElement} */ (byId("model"));
let latest = 0;

async function render() {
  const own = ++latest;
  const isCurrent = () => own === latest;
  const asked = readAddress();
  const view = [...BOOK_VIEWS.keys(), "account", "models"].includes(asked.view) ? asked.view : "rolls";
  /** @type {Schemas["ModelList"]} */
  const { models } = await call("models");
  await loadBooks();
  if (!isCurrent()) return;
  const served = servedBook()?.model;
  const names = models.map((entry) => entry.name);
  const reference = asked.model || served?.name || (names.find((known) => known === FIRST_CHOICE) ?? names[0] ?? "");
  history.replaceState(null, "", addressOf(view, reference));
  fill(
    picker,
    ...[...new Set([...names, reference])].map((option) => new Option(option, option, false, option === reference)),
  );
  picker.onchange = () => (location.hash = addressOf(view, picker.value));
  for (const link of /** @type {NodeListOf<HTMLAnchorElement>} */ (document.querySelectorAll("nav a[data-view]"))) {
    // Settings change without a new drawing, so they are read as the link is followed.
    const aim = () => (link.hash = addressOf(link.dataset.view ?? "", reference));
    Object.assign(link, { onclick: aim, ariaCurrent: link.dataset.view === view ? "page" : null });
    aim();
  }
  const holder = byId("view");
  const bookView = BOOK_VIEWS.get(view);
  if (!bookView || holder.className !== "book") fill(holder);
  holder.className = bookView ? "book" : "";
  // A book may follow another alias than `live`.
  const exact = reference === served?.name ? `${reference}@${served.version}` : reference;
  /** @type {import("./api.js").Model | undefined} */
  const model = reference ? await call(`models/${encodeURIComponent(exact)}`) : undefined;
  if (!isCurrent()) return;
  if (bookView && (model || view === "rolls")) await showBook(holder, model, bookView, isCurrent);
  else if (!model)
    fill(holder, wide(card("No models yet", element("p", {}, "Run `rollrate models seed` to load the bundled ones."))));
  else if (view === "models") await showModel(holder, model, models);
  else await showAccount(holder, model);
}

byId("cancel").onclick = cancelAll;
acceptDrops();
addEventListener("hashchange", () => attempt(render));
attempt(render);
