// The file that the views share, and the answers already given for it. Both live only in this tab's memory.

import { redraw } from "./address.js";
import { call, cancelAll } from "./api.js";

const ANSWERS_KEPT = 10;
const PREVIEW_BYTES = 1 << 20;

/** @type {File | undefined} */
let ownFile;
/** @type {Promise<File> | undefined} */
let sample;
/** @type {Map<string, Promise<unknown>>} */
const answers = new Map();

/** The sample's statements, each with its account's application beside it. */
async function loadSample() {
  const lines = async (/** @type {string} */ name) => (await (await fetch(`page/${name}`)).text()).trim().split("\n");
  const [statements, applications] = await Promise.all([lines("panel.csv"), lines("applications.csv")]);
  const id = (/** @type {string} */ line) => line.slice(0, line.indexOf(","));
  const byId = new Map(applications.map((line) => [id(line), line.slice(id(line).length)]));
  return new File([statements.map((line) => line + byId.get(id(line))).join("\n")], "The simulated sample");
}

export const isSample = () => !ownFile;

export const currentFile = async () => ownFile ?? (sample ??= loadSample());

/** @param {File} [file] With none, the sample. */
export function chooseFile(file) {
  cancelAll();
  answers.clear();
  ownFile = file;
  redraw();
}

/** A file may be dropped anywhere on a view that reads one. */
export function acceptDrops() {
  const takesFiles = () => document.querySelector("main.book");
  addEventListener("dragover", (event) => takesFiles() && event.preventDefault());
  addEventListener("drop", (event) => {
    const file = event.dataTransfer?.files[0];
    if (!file || !takesFiles()) return;
    event.preventDefault();
    chooseFile(file);
  });
}

/**
 * The whole lines at the start of plain text. Any other file is needed whole.
 * @param {File} file
 */
export async function startOf(file) {
  if (file.size <= PREVIEW_BYTES) return file;
  const bytes = new Uint8Array(await file.slice(0, PREVIEW_BYTES).arrayBuffer());
  const end = bytes.lastIndexOf(10);
  return bytes.includes(0) || end < 0 ? file : file.slice(0, end + 1);
}

/**
 * Sends the file, unless the same was asked of it before.
 * @template T
 * @param {string} route
 * @param {URLSearchParams} query
 * @param {{headers?: Record<string, string>, part?: (file: File) => Promise<Blob>}} [options]
 * @returns {Promise<T>}
 */
export function ask(route, query, { headers, part } = {}) {
  const path = `${route}?${query}`;
  const send = async () => call(path, await currentFile().then((file) => part?.(file) ?? file), headers);
  if (headers) return send();
  const answer = answers.get(path) ?? send();
  answers.delete(path);
  answers.set(path, answer);
  answer.catch(() => answers.get(path) === answer && answers.delete(path));
  [...answers.keys()].slice(0, -ANSWERS_KEPT).forEach((oldest) => answers.delete(oldest));
  return /** @type {Promise<T>} */ (answer);
}
