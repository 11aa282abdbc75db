// Three lanes against time: notes, the labels that people gave, and what the model said.

import { valueAxis } from "../charts/chart.js";
import { TimeChart } from "../charts/time-chart.js";
import { classColour, DOUBTS, hatch, hatchCss, INK } from "../colours.js";
import { element, fill, quiet, section, swatch } from "../dom.js";

const LANES = ["model", "labels", "notes"];
const NO_MODEL = "#dfe4e9";
// The cursor reads a note within this fraction of the period.
const REACH = 0.01;

const callName = ({ label, status }) => (status === "ok" ? (label ?? "ok") : status.replace("no-model", "none"));
const holding = (spans, ms) => spans.find(({ from, to }) => from <= ms && ms <= to);

function paintLanes(context, box, xOf, { record, calls }) {
  const px = uPlot.pxRatio;
  const height = box.height / LANES.length;
  const topOf = (lane) => box.top + box.height - (LANES.indexOf(lane) + 1) * height;
  const bar = (lane, { from, to }, style, text) => {
    const left = Math.max(xOf(from), box.left);
    const width = Math.max(xOf(to) - left, px);
    if (xOf(to) < box.left) return;
    context.fillStyle = style;
    context.fillRect(left, topOf(lane) + 2 * px, width, height - 4 * px);
    const textWidth = context.measureText(text).width;
    if (textWidth + 12 * px > width) return;
    context.fillStyle = "#ffffffd9";
    context.fillRect(left + 3 * px, topOf(lane) + 5 * px, textWidth + 6 * px, height - 10 * px);
    context.fillStyle = INK;
    context.fillText(text, left + 6 * px, topOf(lane) + height / 2 + px);
  };
  const hatches = new Map([...DOUBTS].map(([status, look]) => [status, hatch(context, look)]));
  for (const call of calls) {
    const plain = call.label === null ? NO_MODEL : classColour(record.classes, call.label);
    bar("model", call, hatches.get(call.status) ?? plain, callName(call));
  }
  for (const given of record.labels) bar("labels", given, classColour(record.classes, given.label), given.label);
  const notes = record.notes.toSorted((a, b) => a.time - b.time);
  context.fillStyle = INK;
  notes.forEach(({ time, text }, at) => {
    const room = at + 1 < notes.length ? xOf(notes[at + 1].time) - xOf(time) : Infinity;
    const fits = context.measureText(text).width + 20 * px < room;
    context.fillText(fits ? `▼ ${text}` : "▼", xOf(time) - context.measureText("▼").width / 2, topOf("notes") + height / 2);
  });
}

function content(scene, calls) {
  const { record, period, axis } = scene;
  const describe = (ms) => {
    if (ms === null) return "";
    const notes = record.notes.filter(({ time }) => Math.abs(time - ms) < REACH * (period.to - period.from));
    const given = holding(record.labels, ms);
    const call = holding(calls, ms);
    return [...notes.map(({ text }) => text), given && `labelled ${given.label}`, call && `model: ${callName(call)}`].filter(Boolean).join(" · ");
  };
  const onClick = (ms, y) => {
    const given = LANES[Math.floor(y)] === "labels" && holding(record.labels, ms);
    if (given) scene.select(given);
    return Boolean(given);
  };
  const yAxis = valueAxis({ splits: LANES.map((_, at) => at + 0.5), values: LANES, grid: { show: false } });
  return {
    data: [[period.from, period.to].map(axis.toX), [0, 0]],
    options: { height: 124, series: [{ paths: () => null, points: { show: false } }], yScale: { range: [0, LANES.length] }, yAxis },
    paint: (context, box, xOf) => paintLanes(context, box, xOf, { record, calls }),
    describe,
    onClick,
  };
}

export function timelineView({ api, feed }) {
  const chart = new TimeChart("Timeline");
  const callsFeed = feed();
  const legend = element("div", { id: "legend", className: "legend" });
  const caveat = element("p", { className: "caveat" });
  const draw = (scene) => {
    const { period, record } = scene;
    const reply = callsFeed.want(api.url("/calls", { from: period.from, to: period.to }), scene.newest);
    const calls = reply?.calls ?? [];
    caveat.textContent = callsFeed.caveat;
    chart.draw(scene, [reply], () => content(scene, calls));
    const inUse = new Set([...record.labels, ...calls].map(({ label }) => label));
    const keys = [
      ...record.classes.filter((name) => inUse.has(name)).map((name) => [name, classColour(record.classes, name)]),
      ...[...DOUBTS].filter(([name]) => calls.some(({ status }) => status === name)).map(([name, look]) => [name, hatchCss(look)]),
    ];
    fill(legend, keys, () => keys.map(([name, background]) => element("span", {}, swatch(background), name)));
  };
  const help = quiet("Drag over any chart to label or zoom. Click for that moment's spectrum.");
  const foot = element("div", { className: "head" }, legend, help);
  return { node: section("timeline", "Timeline", [chart.readout], caveat, chart.node, foot), draw, close: () => chart.close() };
}
