// Numbers and times as people read them. Times are in the browser's zone.

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

export const percent = (fraction) => `${Math.round(100 * fraction)} %`;
export const iso = (time) => new Date(time).toISOString();
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function rounded(value, digits = 3) {
  const short = Number(value.toPrecision(digits));
  return short && (Math.abs(short) < 1e-3 || Math.abs(short) >= 1e6) ? short.toExponential() : String(short);
}

/** The value of a datetime-local input. */
export const inputTime = (time) => iso(+new Date(time) - new Date(time).getTimezoneOffset() * MINUTE_MS).slice(0, 19);
export const localTime = (time) => inputTime(time).replace("T", " ");

export function duration(ms) {
  if (Math.abs(ms) < 2 * MINUTE_MS) return `${Math.round(ms / 1000)} s`;
  return Math.abs(ms) < 2 * HOUR_MS ? `${Math.round(ms / MINUTE_MS)} min` : `${(ms / HOUR_MS).toFixed(1)} h`;
}

export function axisName({ name, unit }) {
  if (name === "mz") return "m/z";
  return unit ? `${name} (${unit})` : name;
}
