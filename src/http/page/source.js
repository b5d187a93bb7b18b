// What the views share: a served book, or a file and the answers already given for it, which live only in this tab.

import { redraw, remember, setting } from "./address.js";
import { call, cancelAll } from "./api.js";

/** @typedef {import("./api.js").Schemas["BookStatus"]} Book */

const ANSWERS_KEPT = 10;
const PREVIEW_BYTES = 1 << 20;

/** @type {File | undefined} */
let ownFile;
/** @type {Book[]} */
let books = [];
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

/** The sample is sent as a file, so that its scenarios and columns can be tried. */
export async function loadBooks() {
  const named = setting("book");
  // Asking for it by name brings up the dialog for a key, or the reason that it is refused.
  if (named) await call(`books/${encodeURIComponent(named)}`);
  /** @type {import("./api.js").Schemas["BookList"]} */
  const listed = await call("books");
  books = listed.books.filter((book) => !book.simulated);
  remember({ book: servedBook()?.name ?? "" });
}

export const servedBooks = () => books;

export const servedBook = () =>
  ownFile ? undefined : (books.find(({ name }) => name === setting("book")) ?? books[0]);

export const isSample = () => !ownFile && !servedBook();

export const currentFile = async () => ownFile ?? (sample ??= loadSample());

/** @param {File} [file] With none, the served book or else the sample. */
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
 * Asks the served book, or sends the file unless the same was asked of it before.
 * @template T
 * @param {string} route
 * @param {URLSearchParams} query
 * @param {{headers?: Record<string, string>, part?: (file: File) => Promise<Blob>}} [options]
 * @returns {Promise<T>}
 */
export function ask(route, query, { headers, part } = {}) {
  const book = servedBook();
  const view = route.replace("score/batch", "scores").replace("score/", "");
  if (book) return call(`books/${encodeURIComponent(book.name)}/${view}?${query}`, undefined, headers);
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
