import { drawSpectrum, drawTimeline, drawTraces } from "./charts.js";
import { byId, localTime } from "./dom.js";
import { drawAlarms, drawBatch, drawCards, drawModels, drawState, isStale } from "./panels.js";

const EVERY_MS = 1000;
const HOUR_S = 3600;

let chosen = null;
let view = null;
let selection = null;
let timelineDue = 0;
let heardAt = null;

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function change(op, fields, done) {
  const body = JSON.stringify({ op, instrument: view.name, token: byId("token").value.trim(), ...fields });
  const reply = await fetch(`api/${view.daemon}/change`, { method: "POST", headers: { "Content-Type": "application/json" }, body })
    .then((response) => response.json())
    .catch(() => ({ ok: false, error: "The dashboard's server does not answer." }));
  Object.assign(byId("said"), { hidden: false, className: reply.ok ? "" : "failed", textContent: reply.ok ? done : reply.error });
  timelineDue = 0;
  return reply.ok;
}

/** A view is one stream of one instrument. */
function viewsOf(instruments) {
  return instruments.flatMap(({ daemon, name, health, results, alarms }) =>
    (results.length ? results : [null]).map((result) => {
      const stream = result?.stream ?? null;
      const alarmed = alarms.some((alarm) => alarm.standing && [null, stream].includes(alarm.stream));
      return { key: JSON.stringify([daemon, name, stream]), daemon, name, stream, health, result, alarmed };
    }),
  );
}

function showStale(text) {
  Object.assign(byId("stale"), { hidden: !text, textContent: text ?? "" });
  document.body.classList.toggle("stale", Boolean(text));
}

async function refreshTimeline(path, batch, bands) {
  const span = byId("span").value;
  // Whole minutes, so that all open pages ask the same question and share its answer.
  const now = Math.floor(Date.parse(view.health.time) / 60000) * 60000;
  const from = span === "batch" && batch ? batch.start : new Date(now - 1000 * (Number(span) || HOUR_S)).toISOString();
  const found = await get(`${path}/timeline?${new URLSearchParams({ from, ...(view.stream && { stream: view.stream }) })}`);
  if (!found.ok) return;
  timelineDue = performance.now() + Math.min(30000, Math.max(1500, (now - Date.parse(from)) / 1200));
  drawTimeline(byId("timeline"), byId("legend"), found, (start, end) => {
    selection = { from: start, to: end };
    byId("period").textContent = `${localTime(start)} to ${localTime(end)}`;
    byId("labelling").hidden = false;
  });
  drawTraces(byId("traces"), found.messages, bands);
}

async function refresh() {
  const views = viewsOf(await get("api/instruments"));
  heardAt = new Date();
  view = views.find(({ key }) => key === chosen) ?? views[0];
  if (!view) return showStale("Waiting for a daemon.");
  drawCards(views, view.key, (key) => {
    [chosen, timelineDue, byId("labelling").hidden] = [key, 0, true];
  });
  drawState(view);
  showStale(isStale(view.health) ? `Stale: nothing from the daemon for ${Math.round(view.health.age_s)} s.` : null);
  const path = `api/${view.daemon}/${encodeURIComponent(view.name)}`;
  const detail = isStale(view.health) ? {} : await get(path);
  if (!detail.ok) return;
  const batch = detail.batches.find(({ stream, stop }) => stream === view.stream && stop === null);
  drawAlarms(detail.alarms, (alarm, stream) => change("acknowledge", { alarm, stream: stream ?? undefined }, `Acknowledged ${alarm}.`));
  drawBatch(batch);
  drawModels(view.daemon, detail.models, detail.retraining);
  if (detail.spectrum) drawSpectrum(byId("spectrum"), detail.spectrum);
  const bands = batch?.process ? (new Map(Object.entries(detail.process_bands)).get(batch.process) ?? {}) : detail.bands;
  if (performance.now() >= timelineDue) await refreshTimeline(path, batch, bands);
}

async function keepRefreshing() {
  try {
    await refresh();
  } catch (error) {
    console.warn(error);
    showStale(`Stale: no contact with the dashboard's server${heardAt ? ` since ${localTime(heardAt)}` : ""}.`);
  }
  setTimeout(keepRefreshing, EVERY_MS);
}

function onSubmit(id, send) {
  byId(id).onsubmit = async (event) => {
    event.preventDefault();
    if (await send(event.target.elements)) event.target.reset();
  };
}

onSubmit("labelling", ({ label }) => change("label", { ...selection, stream: view.stream, label: label.value }, `Labelled as ${label.value}.`));
onSubmit("starting", ({ batch, note }) => change("batch-start", { stream: view.stream, name: batch.value, note: note.value }, "The batch has started."));
onSubmit("stopping", ({ good }) => change("batch-stop", { stream: view.stream, good: good.checked }, "The batch has stopped."));
byId("retrain").onclick = () => change("retrain", {}, "Retraining has started.");
byId("span").onchange = () => (timelineDue = 0);
keepRefreshing();
