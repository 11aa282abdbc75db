// Which period the charts show, and how their time axis counts.

import { HOUR_MS, MINUTE_MS } from "./format.js";
import { adjust, go, route, routeNumber } from "./route.js";

const MIN_SPAN_MS = 2000;
const SHOULD_BE_SCANNING = ["connecting", "retrying", "hung"];

export const batchPeriod = ({ start, stop }, end) => ({ from: Date.parse(start), to: stop ? Date.parse(stop) : end });

/**
 * The period that the URL asks for, with its `batch` if it has one. It `isLive` if it follows new scans.
 * While an instrument fails, the period runs on to the present, so that the gap shows.
 */
export function wantedPeriod({ first, last, now }, batches, health) {
  const end = last === null || SHOULD_BE_SCANNING.includes(health.state) ? now : last;
  const named = batches.find(({ batch }) => batch === route().get("batch"));
  const batch = named ?? batches.find(({ stop }) => stop === null);
  const from = routeNumber("from");
  const to = routeNumber("to");
  if (from !== null && to > from) return { from, to, batch, isLive: false };
  const span = route().get("span");
  let period = { from: Math.max(first ?? end - MINUTE_MS, end - (1000 * routeNumber("span") || HOUR_MS)), to: end };
  if (span === "all") period.from = first ?? period.from;
  if (batch && !span) period = batchPeriod(batch, end);
  return { from: period.from, to: Math.max(period.to, period.from + MIN_SPAN_MS), batch, isLive: period.to === end };
}

/** Clock time, or the age of the period's batch in hours. Overlaid batches can only be compared by age. */
export function timeAxis({ batch }) {
  const isAge = Boolean(batch) && (route().has("age") || route().has("overlay"));
  const originMs = isAge ? Date.parse(batch.start) : 0;
  const unitMs = isAge ? HOUR_MS : 1;
  return { isAge, originMs, toX: (ms) => (ms - originMs) / unitMs, toMs: (x) => Math.round(x * unitMs + originMs) };
}

export function show({ from, to }, navigate = go) {
  navigate({ from: Math.round(from), to: Math.round(Math.max(to, from + MIN_SPAN_MS)) });
}

export function zoom({ from, to }, factor, aboutMs = (from + to) / 2) {
  show({ from: aboutMs - factor * (aboutMs - from), to: aboutMs + factor * (to - aboutMs) }, adjust);
}

export function pan({ from, to }, fraction) {
  const shift = fraction * (to - from);
  show({ from: from + shift, to: to + shift }, adjust);
}

export const resetZoom = () => go({ from: null, to: null });
