// Starting and stopping a batch, and the vessel's earlier ones.

import { button, element, fill, form, input, quiet, row, section, submit, suggestions } from "../dom.js";
import { duration, localTime } from "../format.js";
import { batchPeriod } from "../period.js";
import { go, route } from "../route.js";
import { openBatch } from "./toolbar.js";

function toggleOverlay(name) {
  const names = route().getAll("overlay");
  go({ overlay: names.includes(name) ? names.filter((other) => other !== name) : [...names, name] });
}

export function batchesView({ api }) {
  const { stream } = api;
  const name = input("Batch name", { required: true, className: "wide" });
  const note = input("Remark");
  const process = input("Process", { title: "Only if this instrument watches several processes, each with its own good batches" });
  const start = () => {
    const fields = { stream, name: name.value, note: note.value, process: process.value.trim() || undefined };
    return api.change("batch-start", fields, "The batch has started.");
  };
  const starting = form(start, name, process, note, submit("Start batch"));
  const suggest = suggestions(process, "processes");
  const running = element("p", { id: "batch" });
  const good = element("input", { type: "checkbox" });
  const stop = () =>
    confirm("Stop this batch? It cannot be started again.") && api.change("batch-stop", { stream, good: good.checked }, "The batch has stopped.");
  const stopping = form(stop, running, element("label", { className: "grow" }, good, "It was good"), submit("Stop batch"));
  const list = element("ul", { className: "scrolling" });

  const item = (batch, { shown, overlaid, hasHistory }) => {
    const { from, to } = batchPeriod(batch, null);
    const isShown = batch.batch === shown;
    const mark = () => api.change("batch-mark", { name: batch.batch, good: !batch.good }, `${batch.batch} is marked ${batch.good ? "not good" : "good"}.`);
    const overlay = { className: "plain", ariaPressed: String(overlaid.includes(batch.batch)) };
    return element(
      "li",
      { ariaCurrent: isShown ? "true" : null },
      element("b", {}, batch.batch),
      element("small", {}, ` ${localTime(from).slice(0, 16)}, ${to ? duration(to - from) : "running"}${batch.good ? ", good" : ""}`),
      quiet([batch.process, batch.note].filter(Boolean).join(": ")),
      row(
        button("Open", () => go(openBatch(batch.batch)), { className: "plain" }),
        shown !== null && !isShown && button("Overlay", () => toggleOverlay(batch.batch), overlay),
        hasHistory && api.downloadLink("Report", "report", { batch: batch.batch }),
        hasHistory && api.downloadLink("Excel", "results", { batch: batch.batch, format: "xlsx" }),
        to !== null && button(batch.good ? "Mark not good" : "Mark good", mark, { className: "plain" }),
      ),
    );
  };

  function draw({ batches, period, record, vessel }) {
    const current = batches.find(({ stop }) => stop === null);
    suggest([...new Set(batches.map((batch) => batch.process).filter(Boolean))]);
    starting.hidden = Boolean(current);
    stopping.hidden = !current;
    if (current) running.textContent = `${current.batch}, running for ${duration(record.now - Date.parse(current.start))}`;
    const view = { shown: period.batch?.batch ?? null, overlaid: route().getAll("overlay"), hasHistory: vessel.hasHistory };
    fill(list, [batches, view], () => batches.toReversed().map((batch) => item(batch, view)));
  }
  return { node: section("batches", "Batches", [], starting, stopping, list), draw };
}
