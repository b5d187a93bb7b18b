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
    this.status = problem.status;
    this.code = problem.code;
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

export class Cancelled extends Error {}

/**
 * The uploads under way, each with the share of it that is sent.
 * @type {Map<XMLHttpRequest, number>}
 */
const running = new Map();

function showProgress() {
  const sent = Math.min(...running.values());
  byId("running").hidden = running.size === 0;
  byId("stage").textContent = sent < 1 ? "Sending the file" : "Working";
  if (sent < 1) byId("progress").setAttribute("value", String(sent));
  else byId("progress").removeAttribute("value");
}

/** The service stops a request whose caller has gone. */
export const cancelAll = () => running.forEach((_, request) => request.abort());

/**
 * Only XMLHttpRequest reports how much of a body is sent.
 * @param {string} path
 * @param {Blob | object | undefined} body
 * @param {Record<string, string>} headers
 * @returns {Promise<XMLHttpRequest>}
 */
function send(path, body, headers) {
  const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
  request.open(body ? "POST" : "GET", path);
  Object.entries(headers).forEach(([name, value]) => request.setRequestHeader(name, value));
  if (body instanceof Blob) {
    const note = (/** @type {number} */ share) => running.set(request, share) && showProgress();
    note(0);
    request.upload.onprogress = ({ loaded, total }) => running.has(request) && note(loaded / total);
    request.onloadend = () => running.delete(request) && showProgress();
  }
  return new Promise((resolve, reject) => {
    request.onload = () => resolve(request);
    request.onabort = () => reject(new Cancelled("Cancelled."));
    request.onerror = () =>
      reject(
        new Error("The service did not answer. Check that it is running, and that the file is within its size limit."),
      );
    request.send(body instanceof Blob ? body : JSON.stringify(body));
  });
}

/**
 * @template T
 * @param {string} path
 * @param {Blob | object} [body] A file, or a request to send as JSON.
 * @param {Record<string, string>} [more] Headers.
 * @returns {Promise<T>}
 */
export async function call(path, body, more = {}) {
  const key = storedKey();
  const headers = {
    Accept: "application/json",
    "Cache-Control": "no-store",
    ...(key && { Authorization: `Bearer ${key}` }),
    ...(body && { "Content-Type": body instanceof Blob ? "application/octet-stream" : "application/json" }),
    ...more,
  };
  const { status, response } = await send(path, body, headers);
  if (status < 300 && response) return response;
  if (status === 401 && (await askForKey(Boolean(key)))) return call(path, body, more);
  throw new Refusal(response ?? { status, detail: `The service answered ${status}; try again.` });
}
