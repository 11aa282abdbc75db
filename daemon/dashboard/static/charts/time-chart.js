// A chart against time. All of them share one period, one cursor, one selection and the same gestures.

import { element } from "../dom.js";
import { clamp, duration, localTime, rounded } from "../format.js";
import { pan, resetZoom, zoom } from "../period.js";
import { go } from "../route.js";
import { axis, Chart, within } from "./chart.js";

// Less than this is a click by an unsteady hand.
const MIN_DRAG_PX = 5;
const WHEEL_ZOOM = 1.3;
// uPlot's table: the least step in ms, the usual label, then the labels for a new year, month, day, hour, minute and second.
const CLOCK_LABELS = [
  [864e5, "{D} {MMM}", null, null, null, null, null, null, 1],
  [6e4, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [1e3, "{HH}:{mm}:{ss}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [1, "{HH}:{mm}:{ss}.{fff}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
];
const ageLabels = (_, ticks) => ticks.map((hours) => `${rounded(hours, 7)} h`);

export const KEYS = new Map([
  ["ArrowLeft", (period) => pan(period, -0.25)],
  ["ArrowRight", (period) => pan(period, 0.25)],
  ["+", (period) => zoom(period, 0.5)],
  ["-", (period) => zoom(period, 2)],
  ["0", resetZoom],
]);

export class TimeChart {
  readout = element("output", { ariaLive: "off" });
  #chart = new Chart();
  #scene = null;
  #content = null;
  #drawnFrom = [];

  constructor(name) {
    this.node = Object.assign(this.#chart.node, { tabIndex: 0, role: "img", ariaLabel: `${name}. Arrow keys pan; plus and minus zoom.` });
    this.node.onkeydown = (event) => {
      if (!KEYS.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      KEYS.get(event.key)(this.#scene.period);
    };
  }

  /**
   * Draw what `build()` returns, unless the scene and all of `sources` are as they were. That is an object with:
   * `data` and `options` for uPlot, and a `shape` that changes when the options do;
   * `describe(ms, y)`, the text for the cursor, where ms is null without one;
   * optionally `paint(context, box, xOf, plot)` to draw under the series, and `onClick(ms, y)`, true if it dealt with the click.
   */
  draw(scene, sources, build) {
    this.#scene = scene;
    const drawnFrom = [scene.version, this.node.clientWidth, ...sources];
    if (drawnFrom.length !== this.#drawnFrom.length || drawnFrom.some((source, at) => source !== this.#drawnFrom[at])) {
      this.#drawnFrom = drawnFrom;
      this.#content = build();
      this.#chart.draw([this.#content.shape, scene.axis.isAge], this.#content.data, () => this.#options());
    }
    this.#showSelection(this.#chart.plot);
  }

  close() {
    this.#chart.close();
  }

  #options() {
    const { height, series, bands, yScale, yAxis } = this.#content.options;
    const { isAge } = this.#scene.axis;
    const range = () => [this.#scene.period.from, this.#scene.period.to].map(this.#scene.axis.toX);
    return {
      height,
      bands,
      ms: 1,
      padding: [6, 14, 0, 0],
      series: [{}, ...series],
      scales: { x: { time: !isAge, range }, y: yScale },
      axes: [axis({ space: 90, size: isAge ? 22 : 36, values: isAge ? ageLabels : CLOCK_LABELS }), yAxis],
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false }, sync: { key: "time" }, bind: { dblclick: () => null, mousedown: () => null } },
      hooks: {
        ready: [(plot) => this.#listen(plot)],
        drawAxes: [(plot) => this.#paint(plot)],
        draw: [(plot) => this.#describe(plot), (plot) => this.#showSelection(plot)],
        setCursor: [(plot) => this.#describe(plot)],
      },
    };
  }

  #paint(plot) {
    const xOf = (ms) => plot.valToPos(this.#scene.axis.toX(ms), "x", true);
    within(plot, (context, box) => {
      this.#content.paint?.(context, box, xOf, plot);
      context.fillStyle = "#1d232a66";
      for (const { time } of this.#scene.record.notes) context.fillRect(xOf(time), box.top, uPlot.pxRatio, box.height);
    });
  }

  #describe(plot) {
    const { left, top } = plot.cursor;
    const { axis } = this.#scene;
    if (!(left >= 0)) {
      this.readout.value = this.#content.describe(null, null);
      return;
    }
    const ms = axis.toMs(plot.posToVal(left, "x"));
    const y = plot.over.matches(":hover") ? plot.posToVal(top, "y") : null;
    const time = axis.isAge ? `age ${duration(ms - axis.originMs)}` : localTime(ms);
    this.readout.value = [this.#content.describe(ms, y), time].filter(Boolean).join(" · ");
  }

  #showSelection(plot) {
    const { selection, axis } = this.#scene;
    const { clientWidth, clientHeight } = plot.over;
    const edge = (ms) => clamp(plot.valToPos(axis.toX(ms), "x") || 0, 0, clientWidth);
    const left = selection ? edge(selection.from) : 0;
    plot.setSelect({ left, width: selection ? edge(selection.to) - left : 0, top: 0, height: clientHeight }, false);
  }

  /** Pointer events serve a finger as well as a mouse, which uPlot's own dragging does not. */
  #listen(plot) {
    const { over } = plot;
    const msAt = ({ offsetX }) => this.#scene.axis.toMs(plot.posToVal(clamp(offsetX, 0, over.clientWidth), "x"));
    let drag = null;
    const follow = (event, isFinal) => {
      if (drag.isPan) return pan(drag.period, (drag.x - event.clientX) / over.clientWidth);
      this.#scene.select({ from: Math.min(drag.ms, msAt(event)), to: Math.max(drag.ms, msAt(event)) }, isFinal);
    };
    over.onpointerdown = (event) => {
      if (event.button !== 0) return;
      over.setPointerCapture(event.pointerId);
      drag = { x: event.clientX, ms: msAt(event), period: this.#scene.period, isPan: event.shiftKey, hasMoved: false };
    };
    over.onpointermove = (event) => {
      if (!drag) return;
      drag.hasMoved ||= Math.abs(event.clientX - drag.x) >= MIN_DRAG_PX;
      if (drag.hasMoved) follow(event, false);
    };
    over.onpointerup = (event) => {
      if (drag?.hasMoved) follow(event, true);
      else if (drag && !this.#content.onClick?.(drag.ms, plot.posToVal(event.offsetY, "y"))) go({ at: drag.ms });
      drag = null;
    };
    over.onpointercancel = () => {
      if (drag?.hasMoved) this.#scene.select(null);
      drag = null;
    };
    over.onwheel = (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      zoom(this.#scene.period, WHEEL_ZOOM ** Math.sign(event.deltaY), msAt(event));
    };
  }
}
