// One trace as the content of a time chart: its line, its doubts, its interval, and what it is compared with.

import { colourAt, DOUBTS, INK } from "../colours.js";
import { rounded } from "../format.js";
import { nearest } from "../series.js";
import { numberAxis, valueScale } from "./chart.js";

export const INTERVAL_FILL = "#0072b226";
export const GOOD_BATCHES_FILL = "#009e7330";
const UNSEEN = { stroke: "transparent", points: { show: false } };
// The cursor reads a scan no farther off than this fraction of the period, so that a gap reads as a gap.
const REACH = 0.02;

const dots = (look, size) => ({ paths: () => null, points: { show: true, size, width: 1.2, ...look } });

/** A scan between two gaps has no line to it, and would be invisible without a point. */
function lonePoints(plot, series, areAllShown) {
  if (areAllShown) return null;
  const entries = [...plot.data[series].entries()].filter(([, value]) => value !== undefined);
  const isEmpty = (at) => (entries[at]?.[1] ?? null) === null;
  return entries.filter((_, at) => !isEmpty(at) && isEmpty(at - 1) && isEmpty(at + 1)).map(([index]) => index);
}

/** Gathers series that each have their own times. */
class Layers {
  tables = [];
  series = [];
  bands = [];

  constructor(toX, isLog) {
    this.toX = toX;
    this.isLog = isLog;
  }

  add(times, values, look) {
    this.tables.push([times.map(this.toX), values.map((value) => (this.isLog && value <= 0 ? null : value))]);
    this.series.push(look);
  }

  addBand(times, lows, highs, fill, look = UNSEEN) {
    this.add(times, highs, { ...look });
    this.add(times, lows, { ...look });
    this.bands.push({ series: [this.series.length - 1, this.series.length], fill });
  }

  /** Both the least and the greatest of each bucket are drawn, so a spike of one scan survives thinning. */
  addTrace({ t, min, max, status }, colour) {
    const where = (values, isWanted) => values.map((value, at) => (isWanted(status[at]) ? value : null));
    const isSound = (found) => !DOUBTS.has(found);
    const line = { stroke: colour, width: 1.25, points: { size: 4, space: 10, fill: colour, filter: lonePoints } };
    this.addBand(t, where(min, isSound), where(max, isSound), colour, line);
    for (const [doubt, look] of DOUBTS) {
      for (const edge of [min, max]) this.add(t, where(edge, (found) => found === doubt), dots(look, 6));
    }
  }
}

function reading(trace, ms, { from, to }) {
  const at = nearest(trace.t, ms);
  if (at < 0 || trace.max[at] === null) return trace.status[at] ?? "no data";
  const isInGap = trace.status[at + Math.sign(ms - trace.t[at])] === null || at === 0 || at === trace.t.length - 1;
  if (isInGap && Math.abs(trace.t[at] - ms) > REACH * (to - from)) return "no data";
  const value = [...new Set([trace.min[at], trace.max[at]].map((edge) => rounded(edge, 4)))].join(" to ");
  const interval = typeof trace.low?.[at] === "number" && `(${rounded(trace.low[at])} to ${rounded(trace.high[at])})`;
  return [value, trace.unit, interval, DOUBTS.has(trace.status[at]) && trace.status[at]].filter(Boolean).join(" ");
}

/** `overlays` are other batches, already shifted to this one's age. `band` is {t, low, high} of the good batches, or null. */
export function traceContent({ axis, period }, { trace, overlays, band, references, isLog }) {
  const layers = new Layers(axis.toX, isLog);
  if (band) layers.addBand(band.t, band.low, band.high, GOOD_BATCHES_FILL);
  if (trace.low) layers.addBand(trace.t, trace.low, trace.high, INTERVAL_FILL);
  for (const overlay of overlays) layers.addTrace(overlay.trace, overlay.colour);
  layers.addTrace(trace, colourAt(0));
  layers.add(references.map(({ time }) => time), references.map(({ value }) => value), dots({ fill: INK, stroke: "#fff" }, 10));
  const describe = (ms) => {
    if (ms === null) return period.isLive ? reading(trace, period.to, period) : "";
    const others = overlays.map((overlay) => `${overlay.name}: ${reading(overlay.trace, ms, period)}`);
    const assay = references.find(({ time }) => Math.abs(time - ms) < REACH * (period.to - period.from));
    return [reading(trace, ms, period), assay && `lab ${rounded(assay.value, 4)}`, ...others].filter(Boolean).join(" · ");
  };
  return {
    shape: [isLog, Boolean(band), Boolean(trace.low), overlays.map(({ colour }) => colour)],
    data: uPlot.join(layers.tables),
    options: { height: 132, series: layers.series, bands: layers.bands, yScale: valueScale(isLog), yAxis: numberAxis() },
    describe,
  };
}
