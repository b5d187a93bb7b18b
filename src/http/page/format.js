// Numbers as people read and type them.

/**
 * @param {number | null | undefined} value
 * @param {number} [decimals]
 */
export const amount = (value, decimals = 0) =>
  value?.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

/**
 * From a million on, like 585.6M.
 * @param {number | null | undefined} value
 */
export function short(value) {
  if (Math.abs(value ?? 0) < 1e6) return amount(value);
  return value?.toLocaleString("en", {
    notation: Math.abs(value) < 1e15 ? "compact" : "scientific",
    minimumFractionDigits: 1,
    maximumFractionDigits: 1,
  });
}

/**
 * @param {number | null | undefined} share
 * @param {number} [decimals]
 */
export function percent(share, decimals = 2) {
  if (share === undefined || share === null) return undefined;
  const least = 10 ** -decimals;
  return share > 0 && 100 * share < least / 2 ? `<${least.toFixed(decimals)}%` : `${(100 * share).toFixed(decimals)}%`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;

/**
 * Commas may group thousands. Undefined for anything else, such as 2,4.
 * @param {string} text
 */
export function readNumber(text) {
  const plain = /^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(text) ? text.replaceAll(",", "") : text;
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(plain) && Number.isFinite(Number(plain))
    ? Number(plain)
    : undefined;
}

/**
 * Text that a spreadsheet would run as a formula gets a leading apostrophe, as the service's own CSV does.
 * @param {string | number | null | undefined} value
 */
export function csvCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  return `"${value.replace(/(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'").replaceAll('"', '""')}"`;
}
