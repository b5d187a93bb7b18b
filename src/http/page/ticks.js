// Where a chart's axes put their marks, and what those say.

/** @typedef {{at: number, text: string}} Tick */

/**
 * The least of 1, 2 or 5 times a power of ten that is `least` or more.
 * @param {number} least
 */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/**
 * @param {number} step
 * @param {number} first How many steps the first multiple is.
 * @param {number} last
 */
const multiples = (step, first, last) => Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);

/**
 * Round marks that take in 0 and every value. There are always two or more.
 * @param {number[]} values
 * @param {boolean} areShares
 * @returns {Tick[]}
 */
export function valueTicks(values, areShares) {
  const low = Math.min(0, ...values);
  const high = Math.max(0, ...values);
  const step = roundStep((high - low) / 5 || 1);
  const first = Math.floor(low / step);
  // The allowance keeps a rounding error from adding a step.
  const last = Math.max(first + 1, Math.ceil(high / step - 1e-9));
  const isExtreme = step < 1e-6 || step >= 1e14;
  const format = new Intl.NumberFormat("en", {
    style: areShares ? "percent" : "decimal",
    notation: isExtreme ? "scientific" : "compact",
    maximumSignificantDigits: 3,
  });
  return multiples(step, first, last).map((at) => ({ at, text: at ? format.format(at) : "0" }));
}

/**
 * A month's place on the axis. Calendar months, like 2026-03, count from January of year 0.
 * @param {number | string} month
 */
export function placeOf(month) {
  const [, year, ofYear] = /^(\d{4})-(\d\d)$/.exec(String(month)) ?? [];
  return year ? 12 * Number(year) + Number(ofYear) - 1 : Number(month);
}

/**
 * @param {(number | string)[]} months In order.
 * @param {number} most
 * @returns {Tick[]}
 */
export function monthTicks(months, most) {
  const all = months.map((month) => ({ at: placeOf(month), text: String(month) }));
  const places = all.map(({ at }) => at);
  const least = (Math.max(...places) - Math.min(...places)) / most;
  const step = [1, 3, 6, 12].find((length) => length >= least) ?? 12 * roundStep(least / 12);
  const round = all.filter(({ at }) => at % step === 0);
  return round.length > 1 ? round : all.filter((_, index) => index === 0 || index === all.length - 1);
}
