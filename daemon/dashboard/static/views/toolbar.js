// The period and the scales of the charts, and downloads of what they show.

import { KEYS } from "../charts/time-chart.js";
import { button, element, fill, option, quiet, row, select } from "../dom.js";
import { go, route } from "../route.js";

const SPANS = [["600", "Last 10 minutes"], ["3600", "Last hour"], ["86400", "Last day"], ["1209600", "Last 2 weeks"], ["all", "Everything"]];
const MOVES = [["‹", "Earlier", "ArrowLeft"], ["›", "Later", "ArrowRight"], ["−", "Widen the period", "-"], ["+", "Narrow the period", "+"]];

export const openBatch = (batch) => ({ batch, span: null, from: null, to: null, at: null });

function choosePeriod(choice) {
  const [kind, value] = JSON.parse(choice);
  go(kind === "batch" ? openBatch(value) : { ...openBatch(null), span: value, overlay: null });
}

function periodChoices({ batches, period }) {
  const choices = [
    ...SPANS.map(([span, text]) => [["span", span], text]),
    ...batches.toReversed().map(({ batch }) => [["batch", batch], `Batch ${batch}`]),
  ];
  const span = route().get("span");
  const chosen = period.batch && !span ? ["batch", period.batch.batch] : ["span", span ?? "3600"];
  return { choices, chosen };
}

export function toolbarView({ api }) {
  let shown = null;
  const periods = select("Period shown", {}, choosePeriod);
  const moves = MOVES.map(([sign, name, key]) => button(sign, () => KEYS.get(key)(shown), { ariaLabel: name, title: name }));
  const reset = button("Reset zoom", KEYS.get("0"));
  const age = button("Batch age", () => go({ age: age.ariaPressed === "true" ? null : 1, overlay: null }));
  const log = button("Log scale", () => go({ log: route().has("log") ? null : 1 }));
  const links = element("div", { className: "menu", onclick: () => (downloads.open = false) });
  const downloads = element("details", {}, element("summary", {}, "Download"), links);
  const mode = element("span", { className: "mode" });
  const draw = (scene) => {
    shown = scene.period;
    fill(periods, periodChoices(scene), ({ choices, chosen }) =>
      choices.map(([value, text]) => Object.assign(option(JSON.stringify(value), text), { selected: String(value) === String(chosen) })),
    );
    reset.hidden = !route().has("from");
    age.disabled = !shown.batch;
    age.ariaPressed = String(scene.axis.isAge);
    log.ariaPressed = String(route().has("log"));
    mode.textContent = shown.isLive ? "● live" : "not live";
    mode.classList.toggle("live", shown.isLive);
    downloads.hidden = !scene.vessel.hasHistory;
    if (downloads.open && links.childElementCount) return;
    fill(links, { from: shown.from, to: shown.to }, (period) => [
      quiet("The period shown"),
      api.downloadLink("Results for Excel", "results", { ...period, format: "xlsx" }),
      api.downloadLink("Results as CSV", "results", { ...period, format: "csv" }),
      api.downloadLink("Scans as CSV", "scans", { ...period, format: "csv" }),
    ]);
  };
  const node = row(periods, element("span", { className: "joined" }, ...moves), reset, age, log, mode, downloads);
  return { node: Object.assign(node, { id: "toolbar" }), draw };
}
