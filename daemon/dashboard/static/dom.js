// Everything that came from a daemon reaches the page through here, as text and never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null && child !== false));
  return made;
}

const drawnFrom = new WeakMap();

/** Rebuild only on a change, so that a button is not replaced between a press and its release. */
export function fill(parent, data, build) {
  const key = JSON.stringify(data);
  if (drawnFrom.get(parent) !== key) parent.replaceChildren(...build(data));
  drawnFrom.set(parent, key);
}

export const percent = (share) => `${Math.round(100 * share)} %`;
export function rounded(value) {
  const short = Number(value.toPrecision(3));
  return short && (Math.abs(short) < 1e-3 || Math.abs(short) >= 1e6) ? short.toExponential() : String(short);
}
export const localTime = (time) => new Date(time).toLocaleString([], { dateStyle: "short", timeStyle: "medium" });
