// Numbers, sizes and times for people.

/**
 * A whole number as it is, and any other to six digits.
 * @param {number | null | undefined} value
 */
export function number(value, digits = 6) {
  if (value === null || value === undefined) return "not finite";
  if (Number.isInteger(value) && Math.abs(value) < 1e12) return String(value).replace(/\B(?=(\d{3})+$)/g, "\u202f");
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6 ? String(rounded) : rounded.toExponential();
}

/** @param {number} count */
export function bytes(count) {
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), 6);
  const value = count / 1024 ** power;
  return `${Number(value.toFixed(value < 10 ? 1 : 0))} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 0.9995) return `${Math.round(1000 * Math.max(seconds, 0))} ms`;
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${(seconds / 3600).toFixed(1)} h` : `${Math.round(seconds / 86_400)} days`;
}

/** @param {string} time In RFC 3339. */
export function moment(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleString([], { dateStyle: isToday ? undefined : "medium", timeStyle: "short" });
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * The value of a key, in few characters.
 * @param {unknown} value
 * @returns {string}
 */
export function setting(value) {
  if (Array.isArray(value)) return `[${value.map(setting).join(", ")}]`;
  return typeof value === "string" ? value : (JSON.stringify(value) ?? "");
}

/** @param {Record<string, unknown>} values */
export function settings(values) {
  return Object.entries(values)
    .map(([key, value]) => `${key} = ${setting(value)}`)
    .join(", ");
}

/**
 * Each leaf of a case under its dotted key, with its value as TOML writes it.
 * @param {unknown} value
 * @returns {[string, string][]}
 */
export function flatten(value, path = "") {
  if (typeof value !== "object" || value === null) return [[path, JSON.stringify(value)]];
  if (!Array.isArray(value)) {
    return Object.entries(value).flatMap(([key, inner]) => flatten(inner, path ? `${path}.${key}` : key));
  }
  if (value.some((entry) => typeof entry === "object")) {
    return value.flatMap((entry, index) => flatten(entry, `${path}[${index}]`));
  }
  return [[path, `[${value.map((entry) => JSON.stringify(entry)).join(", ")}]`]];
}
