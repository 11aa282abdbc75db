// What all charts share: a uPlot that follows its box, and the look of its axes.

import { element } from "../dom.js";
import { rounded } from "../format.js";

export const FONT = "12px system-ui, sans-serif";
// One width for every value axis, so that charts of time line up.
const VALUE_AXIS_PX = 62;
const LOOK = { font: FONT, labelFont: FONT, labelSize: 16, stroke: "#4b5561", grid: { stroke: "#e9edf1", width: 1 }, ticks: { show: false } };

export const axis = (more = {}) => ({ ...LOOK, size: 24, gap: 4, ...more });

export function valueAxis(more = {}) {
  const values = (_, ticks) => ticks.map((tick) => (tick === null ? "" : rounded(tick, 5)));
  return axis({ size: VALUE_AXIS_PX, space: 26, values, ...more });
}

/** uPlot's own ticks and ranges take numbers as small as ion currents for zero, so these are worked out here. */
export function valueScale(isLog) {
  const linear = (_, low, high) => {
    if (low === null) return [0, 1];
    const margin = 0.08 * (high - low || Math.abs(high) || 1);
    return [low - margin, high + margin];
  };
  const log = (_, low, high) => (low > 0 && Number.isFinite(low) ? [low / 1.3, high * 1.3] : [1, 10]);
  return isLog ? { distr: 3, range: log } : { range: linear };
}

export function valueTicks(plot, _axis, low, high) {
  const wanted = Math.max(2, plot.bbox.height / uPlot.pxRatio / 30);
  if (plot.scales.y.distr === 3 && high / low > 20) {
    const stride = Math.ceil(Math.log10(high / low) / wanted);
    return multiples(Math.log10(low), Math.log10(high), stride).map((power) => 10 ** power);
  }
  const rough = (high - low) / (wanted + 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  return multiples(low, high, decade * [1, 2, 5, 10].find((step) => step * decade >= rough));
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step);
}

export const numberAxis = (more = {}) => valueAxis({ splits: valueTicks, filter: (_, ticks) => ticks, ...more });

/** Run `paint` clipped to the plotting area, and leave the canvas as uPlot had it. */
export function within(plot, paint) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.font = FONT.replace("12", 12 * uPlot.pxRatio);
  ctx.textAlign = "left";
  ctx.textBaseline = "middle";
  paint(ctx, bbox);
  ctx.restore();
}

export class Chart {
  node = element("div", { className: "chart" });
  plot = null;
  #shape = null;

  /** Draw `data`. The plot is made anew from `options()` whenever `shape` changes. */
  draw(shape, data, options) {
    const key = JSON.stringify(shape);
    const width = this.node.clientWidth;
    if (key !== this.#shape) {
      this.close();
      this.#shape = key;
      this.plot = new uPlot({ width, legend: { show: false }, ...options() }, data, this.node);
      return;
    }
    if (this.plot.width !== width) this.plot.setSize({ width, height: this.plot.height });
    this.plot.setData(data);
  }

  close() {
    this.plot?.destroy();
    this.plot = null;
    this.#shape = null;
  }
}
