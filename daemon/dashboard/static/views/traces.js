// The chosen traces, one chart each, and the list to choose them from.

import { say } from "../api.js";
import { TimeChart } from "../charts/time-chart.js";
import { GOOD_BATCHES_FILL, INTERVAL_FILL, traceContent } from "../charts/trace.js";
import { colourAt, DOUBTS, INK } from "../colours.js";
import { button, element, fill, option, section, select, swatch } from "../dom.js";
import { batchPeriod } from "../period.js";
import { go, route } from "../route.js";
import { nearest } from "../series.js";

// The server gives 16 at a time, and one is needed for progress.
const MAX_TRACES = 15;
const MAX_DEFAULT_TRACES = 8;
// A model with more features than this did not select them, so its first ones say nothing.
const MAX_SELECTED_FEATURES = 20;
const SERIES_EVERY_MS = 30_000;
const PROGRESS = "figure:progress";
const DEVIATION = "figure:deviation";
const KEY_FIGURES = [DEVIATION, "offgas:our_mmol_l_h", "offgas:cer_mmol_l_h", "offgas:rq"];
const GROUPS = {
  value: "Predicted values",
  offgas: "Off-gas",
  figure: "Figures",
  probability: "Probabilities",
  feature: "The model's features",
  diagnostic: "Diagnostics",
  raw: "Raw signal",
};

const nameIn = (id) => id.slice(id.indexOf(":") + 1);
const titleOf = (name) => (/^[\d.]+$/.test(name) ? `m/z ${name}` : name);
const emptyTrace = (id) => ({ id, name: nameIn(id), t: [], min: [], max: [], status: [] });
const traceIn = (reply, id) => reply?.traces.find((trace) => trace.id === id) ?? emptyTrace(id);

/** What is on show. Until someone chooses, the page does. */
let shownIds = [];

export function addTraces(...ids) {
  const wanted = [...new Set([...shownIds, ...ids])];
  if (wanted.length > MAX_TRACES) return say(`${MAX_TRACES} traces can be shown at once. Remove one first.`, "failed");
  go({ trace: wanted });
}

function defaultIds(series) {
  const inGroup = (wanted) => series.filter(({ group }) => group === wanted).map(({ id }) => id);
  const figures = KEY_FIGURES.filter((wanted) => series.some(({ id }) => id === wanted));
  const features = inGroup("feature").length > MAX_SELECTED_FEATURES ? [] : inGroup("feature");
  const ids = [...inGroup("value"), ...figures, ...features].slice(0, MAX_DEFAULT_TRACES);
  return ids.length ? ids : series.filter(({ id }) => id === "raw:total").map(({ id }) => id);
}

function hasBand({ id, group }, bands) {
  return id === DEVIATION || (["feature", "value", "offgas"].includes(group) && Object.hasOwn(bands, nameIn(id)));
}

/** The good batches' range at each stage that this batch went through. */
function goodBand(trace, bands, progress) {
  if (!hasBand(trace, bands)) return null;
  if (trace.id === DEVIATION) return { t: trace.t, low: trace.t.map(() => 0), high: trace.t.map(() => 1) };
  const stages = trace.t.map((time, at) => (trace.status[at] === null ? null : (progress.max[nearest(progress.t, time)] ?? null)));
  const [low, high] = bands[nameIn(trace.id)].map((edge) => stages.map((stage) => (stage === null ? null : edge[Math.round(stage * (edge.length - 1))])));
  return { t: trace.t, low, high };
}

/** Lab values can be seen before any model predicts them. */
function withLabValues(series, references) {
  const names = new Set(references.map(({ quantity }) => quantity));
  const unmodelled = [...names].filter((name) => !series.some(({ id }) => id === `value:${name}`));
  return [...series, ...unmodelled.map((name) => ({ id: `value:${name}`, name, group: "value" }))];
}

function pickerOptions(series) {
  const group = ([wanted, label]) => {
    const members = series.filter(({ group }) => group === wanted);
    return members.length > 0 && element("optgroup", { label }, ...members.map(({ id, name }) => option(id, titleOf(name))));
  };
  return [option("", "Add a trace…"), ...Object.entries(GROUPS).map(group)];
}

class TraceRow {
  #title = element("h3");

  constructor(id) {
    this.chart = new TimeChart(`Trace of ${nameIn(id)}`);
    // An empty value keeps the page from choosing again when the last trace is removed.
    const remove = () => go({ trace: shownIds.length > 1 ? shownIds.filter((other) => other !== id) : "" });
    const close = button("×", remove, { className: "plain", ariaLabel: `Remove the trace ${nameIn(id)}` });
    const head = element("div", { className: "head" }, this.#title, this.chart.readout, close);
    this.node = element("div", { className: "trace" }, head, this.chart.node);
    this.node.dataset.trace = id;
  }

  name({ name, unit, group }) {
    const note = [group === "feature" && "feature", unit].filter(Boolean).join(", ");
    fill(this.#title, [name, note], () => [titleOf(name), note ? element("small", {}, ` (${note})`) : null]);
  }
}

export function tracesView({ api, feed }) {
  const seriesFeed = feed();
  const tracesFeed = feed();
  const overlayFeeds = new Map();
  const rows = new Map();
  const list = element("div");
  const legend = element("div", { className: "legend" });
  const caveat = element("p", { className: "caveat" });
  const picker = select("Trace to add", {}, () => {});
  const add = () => picker.value && addTraces(picker.value);
  // Arrow keys and typing change a closed list's value at each key, so the keyboard adds with Enter.
  let isTyping = false;
  picker.onpointerdown = () => (isTyping = false);
  picker.onkeydown = ({ key }) => {
    isTyping = key !== "Enter";
    if (!isTyping) add();
  };
  picker.onchange = () => isTyping || add();

  function keepRows() {
    for (const [id, row] of rows) {
      if (shownIds.includes(id)) continue;
      row.chart.close();
      rows.delete(id);
    }
    for (const id of shownIds) if (!rows.has(id)) rows.set(id, new TraceRow(id));
    fill(list, shownIds, () => shownIds.map((id) => rows.get(id).node));
  }

  /** The same ages of each overlaid batch. */
  function overlaysOf({ axis, period, batches, record }) {
    const names = axis.isAge ? route().getAll("overlay") : [];
    return batches
      .filter((batch) => names.includes(batch.batch) && batch.batch !== period.batch.batch)
      .flatMap((batch) => {
        const whole = batchPeriod(batch, record.last);
        const shiftMs = axis.originMs - whole.from;
        const from = Math.max(whole.from, period.from - shiftMs);
        const to = Math.min(whole.to, period.to - shiftMs);
        if (to <= from) return [];
        if (!overlayFeeds.has(batch.batch)) overlayFeeds.set(batch.batch, feed());
        const source = overlayFeeds.get(batch.batch);
        const reply = source.want(api.url("/traces", { id: shownIds, from, to }));
        return { name: batch.batch, colour: colourAt(1 + names.indexOf(batch.batch)), caveat: source.caveat, shiftMs, reply };
      });
  }

  function drawLegend({ period, record, bands }, traces, overlays) {
    const has = (doubt) => traces.some(({ status }) => status.includes(doubt));
    const dot = (fill, stroke) => `radial-gradient(circle, ${fill} 3px, ${stroke} 3.5px 4.5px, transparent 5px)`;
    const keys = [
      overlays.length > 0 && [period.batch.batch, colourAt(0)],
      ...overlays.map(({ name, colour }) => [name, colour]),
      traces.some(({ low }) => low?.length) && ["90 % interval", INTERVAL_FILL],
      traces.some((trace) => hasBand(trace, bands)) && ["good batches", GOOD_BATCHES_FILL],
      record.references.some(({ quantity }) => shownIds.includes(`value:${quantity}`)) && ["lab value", dot(INK, INK)],
      ...[...DOUBTS].map(([doubt, { fill, stroke }]) => has(doubt) && [doubt === "unknown" ? "unknown or extrapolated" : doubt, dot(fill, stroke)]),
    ].filter(Boolean);
    fill(legend, keys, () => keys.map(([name, background]) => element("span", {}, swatch(background), name)));
  }

  function draw(scene) {
    const { period, record, bands, vessel } = scene;
    const seriesVersion = [Math.floor(record.now / SERIES_EVERY_MS), record.first, Object.keys(vessel.result ?? {}), vessel.result?.model];
    const series = withLabValues(seriesFeed.want(api.url("/series"), seriesVersion)?.series ?? [], record.references);
    shownIds = route().has("trace") ? [...new Set(route().getAll("trace"))].filter(Boolean).slice(0, MAX_TRACES) : defaultIds(series);
    fill(picker, series.filter(({ id }) => !shownIds.includes(id)), pickerOptions);
    keepRows();
    if (!shownIds.length) {
      caveat.textContent = seriesFeed.caveat;
      return drawLegend(scene, [], []);
    }
    const ids = new Set([...shownIds, ...(Object.keys(bands).length ? [PROGRESS] : [])]);
    const reply = tracesFeed.want(api.url("/traces", { id: [...ids], from: period.from, to: period.to }), scene.newest);
    const overlays = overlaysOf(scene);
    caveat.textContent = [tracesFeed, seriesFeed, ...overlays].find((source) => source.caveat)?.caveat ?? "";
    for (const [id, row] of rows) {
      const trace = traceIn(reply, id);
      row.name(trace);
      const shifted = (overlay) => {
        const other = traceIn(overlay.reply, id);
        return { ...overlay, trace: { ...other, t: other.t.map((time) => time + overlay.shiftMs) } };
      };
      row.chart.draw(scene, [reply, ...overlays.map((overlay) => overlay.reply)], () =>
        traceContent(scene, {
          trace,
          overlays: overlays.map(shifted),
          band: goodBand(trace, bands, traceIn(reply, PROGRESS)),
          references: record.references.filter(({ quantity }) => id === `value:${quantity}`).toSorted((a, b) => a.time - b.time),
          isLog: route().has("log"),
        }),
      );
    }
    drawLegend(scene, shownIds.map((id) => traceIn(reply, id)), overlays);
  }

  const close = () => rows.forEach((row) => row.chart.close());
  return { node: section("traces", "Traces", [legend, picker], caveat, list), draw, close };
}
