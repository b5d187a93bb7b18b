// The public API. Its types are those of openapi/openapi.json.

import { byId } from "./dom.js";

/** @typedef {import("api-types").components["schemas"]} Schemas */
/** @typedef {Schemas["ModelVersion"]} Model */

export class Refusal extends Error {
  /** @param {Schemas["Problem"]} problem */
  constructor(problem) {
    const place = [problem.row && `row ${problem.row}`, problem.column && `column ${problem.column}`].filter(Boolean);
    super(place.length ? `${place.join(", ")}: ${problem.detail}` : problem.detail);
    this.pointer = problem.pointer ?? "";
  }
}

/** Only the key is kept, and only for this tab. */
export const storedKey = () => sessionStorage.getItem("rollrate-key");

/** @type {Promise<boolean> | undefined} */
let asking;

/**
 * Calls that are refused together share one dialog.
 * @param {boolean} wasWrong
 * @returns {Promise<boolean>} Whether a key was given.
 */
function askForKey(wasWrong) {
  asking ??= new Promise((resolve) => {
    const dialog = /** @type {HTMLDialogElement} */ (byId("key-dialog"));
    const input = /** @type {HTMLInputElement} */ (byId("key"));
    byId("key-reason").textContent = wasWrong ? "That key is unknown or revoked." : "It is kept until this tab closes.";
    dialog.returnValue = "";
    dialog.onclose = () => {
      if (dialog.returnValue) sessionStorage.setItem("rollrate-key", input.value.trim());
      input.value = "";
      asking = undefined;
      resolve(Boolean(dialog.returnValue));
    };
    dialog.showModal();
  });
  return asking;
}

/**
 * @template T
 * @param {string} path
 * @param {Blob | object} [body] A file, or a request to send as JSON.
 * @returns {Promise<T>}
 */
export async function call(path, body) {
  const key = storedKey();
  const headers = new Headers(key ? { Authorization: `Bearer ${key}` } : {});
  if (body) headers.set("Content-Type", body instanceof Blob ? "application/octet-stream" : "application/json");
  const sent = body instanceof Blob ? body : JSON.stringify(body);
  const reply = await fetch(path, { method: body ? "POST" : "GET", headers, body: sent, cache: "no-store" });
  if (reply.ok) return reply.json();
  if (reply.status === 401 && (await askForKey(Boolean(key)))) return call(path, body);
  throw new Refusal(await reply.json().catch(() => ({ detail: `The service answered ${reply.status}; try again.` })));
}
