// The period's scans on their first two principal components.

import { axis, Chart, numberAxis, valueScale, within } from "../charts/chart.js";
import { classColour, colourAt, UNLABELLED, VIRIDIS } from "../colours.js";
import { element, fill, section, select, swatch } from "../dom.js";
import { localTime, percent } from "../format.js";
import { go, route } from "../route.js";

// The components are fitted anew at each request, and a plot that turned every second could not be read.
const LIVE_EVERY_MS = 10_000;
const MIN_GROWTH = 1.5;
const REACH_PX = 12;
const COLOURINGS = { label: "By label", batch: "By batch", time: "By time" };

/** Each point's colour, and the legend's keys. */
function colouring(by, points, { record, batches }) {
  if (by === "time") {
    const first = points[0].time;
    const last = points.at(-1).time;
    const colourOf = ({ time }) => `rgb(${VIRIDIS.at((time - first) / (last - first || 1))})`;
    return { colourOf, keys: [points[0], points.at(-1)].map((point) => [localTime(point.time), colourOf(point)]) };
  }
  const named = (name) => (by === "label" ? classColour(record.classes, name) : colourAt(batches.findIndex(({ batch }) => batch === name)));
  const keys = [...new Set(points.map((point) => point[by]))].map((name) => (name === null ? [`no ${by}`, UNLABELLED] : [name, named(name)]));
  return { colourOf: (point) => named(point[by]), keys };
}

export function scoresView({ api, feed }) {
  const chart = new Chart();
  const scoresFeed = feed();
  const by = select("Colour of the scores", COLOURINGS, (colour) => go({ colour }));
  const readout = element("output", { ariaLive: "off" });
  const legend = element("div", { className: "legend" });
  let asked = { view: null };
  let drawn = {};

  function paint(plot) {
    const { points, colourOf, selection } = drawn;
    within(plot, (context) => {
      for (const point of points) {
        const isLeftOut = selection && (point.time < selection.from || point.time > selection.to);
        context.globalAlpha = isLeftOut ? 0.12 : 0.85;
        context.fillStyle = colourOf(point);
        context.beginPath();
        context.arc(plot.valToPos(point.x, "x", true), plot.valToPos(point.y, "y", true), 3.5 * uPlot.pxRatio, 0, 2 * Math.PI);
        context.fill();
      }
    });
  }

  function pointAt(plot) {
    const distance = ({ x, y }) => Math.hypot(plot.valToPos(x, "x") - plot.cursor.left, plot.valToPos(y, "y") - plot.cursor.top);
    const point = drawn.points.reduce((best, other) => (distance(other) < distance(best) ? other : best));
    return distance(point) <= REACH_PX ? point : null;
  }

  const describe = (point) => (point ? [point.label, point.batch, localTime(point.time)].filter(Boolean).join(" · ") : "");
  const componentName = (at) => () => `PC${at + 1} (${percent(drawn.reply.explained[at] ?? 0)})`;
  const options = () => ({
    height: 240,
    padding: [8, 10, 0, 0],
    scales: { x: { time: false, ...valueScale(false) }, y: valueScale(false) },
    axes: [axis({ label: componentName(0) }), numberAxis({ size: 46, label: componentName(1) })],
    series: [{}, { paths: () => null, points: { show: false } }],
    cursor: { x: false, y: false, points: { show: false }, drag: { x: false, y: false } },
    hooks: {
      ready: [(plot) => (plot.over.onclick = () => go({ at: pointAt(plot)?.time }))],
      setCursor: [(plot) => (readout.value = describe(pointAt(plot)))],
      draw: [paint],
    },
  });

  function draw(scene) {
    const { period, record, selection } = scene;
    const view = JSON.stringify([location.hash, record.labels, period.batch]);
    const spanMs = period.to - period.from;
    if (view !== asked.view || performance.now() > asked.dueAt || spanMs > MIN_GROWTH * asked.spanMs) {
      const url = api.url("/pca", { from: period.from, to: period.to });
      asked = { view, url, spanMs, version: [scene.newest, record.labels], dueAt: performance.now() + LIVE_EVERY_MS };
    }
    const reply = scoresFeed.want(asked.url, asked.version);
    const key = JSON.stringify([view, selection, chart.node.clientWidth]);
    if (!reply?.points.length) {
      chart.close();
      return fill(legend, scoresFeed.caveat || "This needs three scans in the period.", (text) => [text]);
    }
    if (reply === drawn.reply && key === drawn.key) return;
    by.value = Object.hasOwn(COLOURINGS, route().get("colour")) ? route().get("colour") : "label";
    const { points } = reply;
    const { colourOf, keys } = colouring(by.value, points, scene);
    drawn = { reply, key, points, colourOf, selection };
    const sorted = points.toSorted((a, b) => a.x - b.x);
    chart.draw(null, [sorted.map(({ x }) => x), sorted.map(({ y }) => y)], options);
    fill(legend, keys, () => keys.map(([name, colour]) => element("span", {}, swatch(colour), name)));
  }
  return { node: section("scores", "PCA scores", [readout, by], chart.node, legend), draw, close: () => chart.close() };
}
