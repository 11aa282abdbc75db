// A vessel is one stream of one instrument. This is what the navigation, the overview and its own page all say of it.

// Health is published each second.
const STALE_S = 5;

export const isStale = (health) => health.age_s > STALE_S;

/** Alarms of the instrument as a whole concern each of its vessels. */
export const alarmsOf = (alarms, stream) => alarms.filter((alarm) => [null, stream].includes(alarm.stream ?? null));

/** A scan that belongs to no stream, such as one at an unnamed valve position, is news for every vessel. */
const resultOf = (results, stream) => results.filter((result) => [null, stream].includes(result.stream)).sort((a, b) => a.age_s - b.age_s)[0] ?? null;

export function vesselsOf(instruments) {
  return instruments.flatMap(({ daemon, name, health, results, alarms, streams, history }) =>
    streams.map((stream) => ({
      key: JSON.stringify([daemon, name, stream]),
      title: stream === null ? name : `${name} · ${stream}`,
      result: resultOf(results, stream),
      alarms: alarmsOf(alarms, stream),
      hasHistory: history,
      daemon,
      name,
      stream,
      health,
    })),
  );
}

/** Such as "ethanol unknown", for each quantity that is worse off than its result's own status says. */
const doubtsOf = (result) =>
  Object.entries(result?.quantities ?? {})
    .filter(([, { status }]) => status !== "ok" && status !== result.status)
    .map(([name, { status }]) => `${name} ${status}`);

/** The steady state, or failing that any status but ok; and then the doubts. An old state is not passed off as the present one. */
export function headline({ health, result }) {
  if (isStale(health)) return "no contact";
  if (health.state !== "running") return health.state;
  const status = result?.status === "no-model" ? "recording" : result?.status;
  const state = result?.state ?? (status === "ok" ? null : status);
  return [state, ...doubtsOf(result)].filter(Boolean).join(", ") || "running";
}

export function isTroubled({ health, result, alarms }) {
  const isUnwell = isStale(health) || health.state !== "running" || health.detail !== null;
  return isUnwell || alarms.some(({ standing }) => standing) || doubtsOf(result).length > 0;
}
