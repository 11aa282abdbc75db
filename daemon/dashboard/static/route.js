// The view lives in the URL's fragment, so that it can be reloaded, bookmarked and sent to a colleague.

export const route = () => new URLSearchParams(location.hash.slice(1));

/** A link to a view. Null takes a key away, and an array repeats it. */
export function href(changes, base = route()) {
  for (const [key, value] of Object.entries(changes)) {
    base.delete(key);
    for (const each of [value ?? []].flat()) base.append(key, each);
  }
  return `#${base}`;
}

export const vesselHref = ({ daemon, name, stream }) => href({ daemon, instrument: name, stream }, new URLSearchParams());

export function go(changes) {
  location.hash = href(changes);
}

/** Like `go`, for the many small steps of one gesture, which the Back button should not retrace. */
export const adjust = (changes) => location.replace(href(changes));

export function routeNumber(key) {
  const number = Number(route().get(key) || NaN);
  // Beyond this a number is no date.
  return Math.abs(number) < 1e14 ? number : null;
}
