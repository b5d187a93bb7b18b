// The page's address, #view/model?settings. It holds settings, and never account data.

export function readAddress() {
  const [path = "", query] = location.hash.slice(1).split("?");
  const [view = "", model] = path.split("/");
  return { view, model: model && decodeURIComponent(model), settings: new URLSearchParams(query) };
}

/**
 * @param {string} view
 * @param {string} model
 */
export function addressOf(view, model, settings = readAddress().settings) {
  return `#${view}/${model}${settings.size ? `?${settings}` : ""}`;
}

/** @param {string} name */
export const setting = (name) => readAddress().settings.get(name) ?? "";

/**
 * Changes the address without drawing the page again. An empty value removes a setting.
 * @param {Record<string, string | string[]>} changes
 */
export function remember(changes) {
  const { view, model = "", settings } = readAddress();
  for (const [name, values] of Object.entries(changes)) {
    settings.delete(name);
    [values]
      .flat()
      .filter(Boolean)
      .forEach((value) => settings.append(name, value));
  }
  history.replaceState(null, "", addressOf(view, model, settings));
}

/** @param {Record<string, string | string[]>} [changes] */
export function redraw(changes = {}) {
  remember(changes);
  dispatchEvent(new HashChangeEvent("hashchange"));
}
