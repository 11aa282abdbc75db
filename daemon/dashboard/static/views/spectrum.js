// The vessel's latest scan, or that of a chosen moment. A click on it adds a trace.

import { axis, Chart, numberAxis, valueAxis, valueScale, within } from "../charts/chart.js";
import { colourAt, VIRIDIS } from "../colours.js";
import { button, element, quiet, section } from "../dom.js";
import { axisName, localTime, rounded } from "../format.js";
import { go, route, routeNumber } from "../route.js";
import { largest, median, nearest } from "../series.js";
import { addTraces } from "./traces.js";

const HEIGHT = 240;
// Up to this many masses are drawn as sticks, and more as a line.
const MAX_STICKS = 400;
// A click takes the tallest point within this distance, because a peak may be one pixel wide.
const SNAP_PX = 4;

function picture({ axes, values }) {
  const [rows, columns] = axes.map((each) => each.values.length);
  const middle = median(values);
  const top = largest(values.map((value) => Math.abs(value - middle))) || 1;
  const image = new ImageData(columns, rows);
  values.forEach((value, at) => {
    const pixel = (rows - 1 - Math.floor(at / columns)) * columns + (at % columns);
    image.data.set([...VIRIDIS.at(Math.sqrt(Math.abs(value - middle) / top)), 255], 4 * pixel);
  });
  const canvas = new OffscreenCanvas(columns, rows);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** The trace's id and a description for the point under the cursor. */
function pointAt(plot, { axes, values, unit }) {
  const { left, top } = plot.cursor;
  const positions = axes.at(-1).values;
  const indexAt = (px) => nearest(positions, plot.posToVal(px, "x"));
  if (axes.length === 2) {
    const point = [plot.posToVal(top, "y"), plot.posToVal(left, "x")].map((value) => rounded(value, 5));
    return { id: `at:${point}`, text: axes.map((each, at) => `${axisName(each)} ${point[at]}`).join(", ") };
  }
  let at = indexAt(left);
  for (let other = indexAt(left - SNAP_PX); other <= indexAt(left + SNAP_PX); other++) {
    const isNear = Math.abs(plot.valToPos(positions[other], "x") - left) <= SNAP_PX;
    if (isNear && values[other] > values[at]) at = other;
  }
  const channel = axes[0].channels?.[at];
  const text = `${axisName(axes[0])} ${channel ?? rounded(positions[at], 6)}: ${values[at] === null ? "no data" : rounded(values[at])} ${unit ?? ""}`;
  return { id: channel ? `raw:${channel}` : `at:${positions[at]}`, text };
}

/** On a linear scale the carrier gas would flatten every other mass. */
const ROOT_SCALE = {
  distr: 100,
  fwd: (value) => Math.sqrt(Math.max(value, 0)),
  bwd: (root) => root ** 2,
  range: (_plot, _low, high) => [0, high > 0 ? 1.1 * high : 1],
};
const rootTicks = (_plot, _axis, _low, high) => [0, 0.04, 0.2, 0.5, 0.9].map((fraction) => Number((fraction * high).toPrecision(1)));

function lineOptions({ axes: [across], unit }, isLog) {
  const isRoot = across.name === "mz" && !isLog;
  const label = `${unit || "signal"}${isRoot ? ", square-root scale" : ""}`;
  const isSticks = across.name !== "drift_time" && across.values.length <= MAX_STICKS;
  const sticks = { fill: colourAt(0), width: 0, paths: uPlot.paths.bars({ size: [0.7, 8] }) };
  const margin = isSticks ? 0.6 : 0;
  return {
    scales: { x: { time: false, range: (_, low, high) => [low - margin, high + margin] }, y: isRoot ? { ...ROOT_SCALE } : valueScale(isLog) },
    axes: [axis({ label: axisName(across) }), numberAxis({ size: 52, label, ...(isRoot && { splits: rootTicks }) })],
    series: [{}, { stroke: colourAt(0), points: { show: false }, ...(isSticks && sticks) }],
  };
}

function imageOptions({ axes: [up, across] }) {
  return {
    scales: { x: { time: false }, y: { range: (_, low, high) => [low, high] } },
    axes: [axis({ label: axisName(across) }), valueAxis({ size: 46, label: axisName(up) })],
    series: [{}, { paths: () => null, points: { show: false } }],
  };
}

export function spectrumView({ api, feed }) {
  const chart = new Chart();
  const storedFeed = feed();
  const readout = element("output", { ariaLive: "off" });
  const latest = button("Latest", () => go({ at: null }));
  const caption = quiet();
  let spectrum = null;
  let drawnKey = null;

  const paint = (plot) => within(plot, (context, box) => context.drawImage(picture(spectrum), box.left, box.top, box.width, box.height));
  const options = (isImage, isLog) => ({
    height: HEIGHT,
    padding: [8, 10, 0, 0],
    cursor: { y: isImage, points: { show: false }, drag: { x: false, y: false } },
    hooks: {
      ready: [(plot) => (plot.over.onclick = () => addTraces(pointAt(plot, spectrum).id))],
      setCursor: [(plot) => (readout.value = plot.cursor.left >= 0 ? pointAt(plot, spectrum).text : "")],
      draw: isImage ? [paint] : [],
    },
    ...(isImage ? imageOptions(spectrum) : lineOptions(spectrum, isLog)),
  });

  function draw({ vessel, detail, period, newest }) {
    const chosenMs = routeNumber("at");
    const at = chosenMs ?? (period.isLive ? null : period.to);
    const isStored = vessel.hasHistory && (at !== null || !detail.spectrum?.axes[0].channels);
    const stored = isStored && storedFeed.want(api.url("/spectrum", { at }), at ?? newest);
    const found = isStored ? stored?.spectrum : detail.spectrum;
    const isLog = route().has("log");
    const key = JSON.stringify([found?.time, isLog, chart.node.clientWidth]);
    latest.hidden = chosenMs === null;
    caption.textContent = found ? `${localTime(found.time)}. Click a peak to trace it.` : storedFeed.caveat || "No scan yet.";
    if (key === drawnKey) return;
    drawnKey = key;
    if (!found) return chart.close();
    spectrum = found;
    const { axes, values, unit } = spectrum;
    const isImage = axes.length === 2;
    const ends = (each) => [each.values[0], each.values.at(-1)];
    const data = isImage ? [ends(axes[1]), ends(axes[0])] : [axes[0].values, values.map((value) => (isLog && value <= 0 ? null : value))];
    chart.draw([axes.map(axisName), axes[0].values.length > MAX_STICKS, unit, isLog], data, () => options(isImage, isLog));
  }
  return { node: section("spectrum", "Spectrum", [readout, latest], chart.node, caption), draw, close: () => chart.close() };
}
