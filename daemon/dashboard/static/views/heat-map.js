// The whole spectrum against time. By default it shows change, since a few large peaks would hide all else.

import { valueAxis } from "../charts/chart.js";
import { TimeChart } from "../charts/time-chart.js";
import { BLUE_TO_RED, VIRIDIS } from "../colours.js";
import { button, element, fill, section, select } from "../dom.js";
import { axisName, rounded } from "../format.js";
import { go, route } from "../route.js";
import { changeScale, largest } from "../series.js";
import { addTraces } from "./traces.js";

// In units of a channel's noise: colour starts to show beyond the first, and is full at the second. Both are judgements.
const FAINT_CHANGE = 6;
const FULL_CHANGE = 50;
const SUGGESTED_TRACES = 3;
const DECADES = 5;
const ROW_LABELS = 8;

const rowName = ({ axis }, at) => axis.channels?.[at] ?? rounded(axis.values[at], 5);

/** Each row's values. A scan that fills several columns counts once, or its row would seem to have no noise. */
function rowsOf({ ids, values }) {
  const columns = values.filter((column, across) => column?.some((value, at) => value !== values[across - 1]?.[at]));
  return ids.map((_, at) => columns.map((column) => column[at]).filter((value) => value !== null));
}

function changeShading(map) {
  const scales = rowsOf(map).map(changeScale);
  const strength = (change) => Math.log1p((change / FAINT_CHANGE) ** 2);
  const fraction = (value, at) => {
    const change = scales[at](value);
    return 0.5 + (0.5 * Math.sign(change) * strength(change)) / strength(FULL_CHANGE);
  };
  return { ramp: BLUE_TO_RED, fraction, ends: ["below its median", "above"] };
}

function intensityShading(map) {
  const top = Math.max(largest(rowsOf(map).map(largest)), Number.MIN_VALUE);
  const fraction = (value) => (value > 0 ? 1 + Math.log10(value / top) / DECADES : 0);
  return { ramp: VIRIDIS, fraction, ends: [rounded(top / 10 ** DECADES), `${rounded(top)} ${map.unit ?? ""}`] };
}

function picture(map, { ramp, fraction }) {
  const image = new ImageData(map.t.length, map.ids.length);
  map.values.forEach((column, across) =>
    column?.forEach((value, at) => {
      if (value !== null) image.data.set([...ramp.at(fraction(value, at)), 255], 4 * ((image.height - 1 - at) * image.width + across));
    }),
  );
  const canvas = new OffscreenCanvas(image.width, image.height);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function content({ period, axis }, map, shading) {
  const count = map?.ids.length ?? 1;
  const image = map && picture(map, shading);
  const stride = [1, 2, 5, 10, 20, 50].find((step) => count / step <= ROW_LABELS + 2) ?? count;
  const splits = map ? [...map.ids.keys()].filter((at) => (at + 1) % stride === 0) : [];
  const names = splits.map((at) => String(rowName(map, at)));
  const paint = (context, box, xOf) => {
    if (!image) return;
    context.imageSmoothingEnabled = false;
    context.drawImage(image, xOf(map.t[0]), box.top, xOf(map.t.at(-1) + map.step) - xOf(map.t[0]), box.height);
  };
  const describe = (ms, y) => {
    if (!map || y === null || !map.ids[Math.round(y)]) return "";
    const value = map.values[Math.floor((ms - map.t[0]) / map.step)]?.[Math.round(y)] ?? null;
    return `${axisName(map.axis)} ${rowName(map, Math.round(y))}: ${value === null ? "no data" : `${rounded(value)} ${map.unit ?? ""}`}`;
  };
  const onClick = (_, y) => {
    const id = map?.ids[Math.round(y)];
    if (id) addTraces(id);
    return Boolean(id);
  };
  const yAxis = valueAxis({ splits, values: names, size: 46, label: map ? axisName(map.axis) : " ", grid: { show: false } });
  return {
    shape: [count, names],
    data: [[period.from, period.to].map(axis.toX), [0, 0]],
    options: { height: 250, series: [{ paths: () => null, points: { show: false } }], yScale: { range: [-0.5, count - 0.5] }, yAxis },
    paint,
    describe,
    onClick,
  };
}

function traceWhatChanged(map) {
  const changeOf = (values) => largest(values.map(changeScale(values)).map(Math.abs));
  const rows = (map ? rowsOf(map) : []).map((values, at) => ({ id: map.ids[at], change: changeOf(values) }));
  const changed = rows.sort((a, b) => b.change - a.change);
  addTraces(...changed.slice(0, SUGGESTED_TRACES).map(({ id }) => id));
}

export function heatMapView({ api, feed }) {
  const chart = new TimeChart("Heat map");
  const mapFeed = feed();
  let map = null;
  const mode = select("Heat map colours", { change: "Change", intensity: "Intensity" }, (heat) => go({ heat }));
  const key = element("div", { className: "legend" });
  const caveat = element("p", { className: "caveat" });
  const draw = (scene) => {
    const reply = mapFeed.want(api.url("/heatmap", { from: scene.period.from, to: scene.period.to }), scene.newest);
    map = reply?.t.length && reply.ids.length ? reply : null;
    caveat.textContent = mapFeed.caveat;
    chart.draw(scene, [reply], () => {
      mode.value = route().get("heat") === "intensity" ? "intensity" : "change";
      const shading = map && (mode.value === "change" ? changeShading(map) : intensityShading(map));
      const bar = () => element("i", { className: "swatch ramp", style: `background: ${shading.ramp.css}` });
      fill(key, shading?.ends, (ends) => (ends ? [ends[0], bar(), ends[1]] : []));
      return content(scene, map, shading);
    });
  };
  const foot = element("div", { className: "head" }, key, button("Trace what changed most", () => traceWhatChanged(map)));
  return { node: section("heat-map", "Heat map", [chart.readout, mode], caveat, chart.node, foot), draw, close: () => chart.close() };
}
