// The latest result, with the status of each number.

import { classColour } from "../colours.js";
import { element, fill, section, swatch } from "../dom.js";
import { duration, localTime, percent, rounded } from "../format.js";
import { headline } from "../vessels.js";

const RATES = [["our_mmol_l_h", "OUR", " mmol/L/h"], ["cer_mmol_l_h", "CER", " mmol/L/h"], ["rq", "RQ", ""]];

const joined = (...parts) => parts.filter(Boolean).join(", ");

function resultFigures(result) {
  const status = result.status === "no-model" ? "recorded; no model yet" : result.status !== "ok" && result.status;
  const label = result.label !== null && `${result.label} (${percent(result.confidence)})`;
  const figures = [
    ["last scan", joined(status, label, result.reason) || "ok", ["unknown", "invalid"].includes(result.status)],
    ["at", localTime(result.time)],
    ["received", `${duration(1000 * result.age_s)} ago`],
  ];
  if ("progress" in result) figures.push(["progress", percent(result.progress)]);
  if ("remaining_h" in result) {
    const range = result.remaining_range_h.map((hours) => hours.toFixed(1)).join(" to ");
    figures.push(["ends in", `${result.remaining_h.toFixed(1)} h (${range})`]);
  }
  if ("deviation" in result) figures.push(["deviation", `${result.deviation.toFixed(2)} of the limit`, result.deviation > 1]);
  if ("drift" in result) figures.push(["drift", percent(result.drift)]);
  for (const [name, { interval, status, reason }] of Object.entries(result.quantities ?? {})) {
    const value = interval && `${rounded(result.values[name])} (${interval.map((edge) => rounded(edge)).join(" to ")})`;
    figures.push([name, joined(status !== "ok" && status, value, reason !== result.reason && reason), status !== "ok"]);
  }
  if (result.offgas_warning) figures.push(["off-gas", `warning: ${result.offgas_warning}`, true]);
  for (const [key, name, unit] of RATES) {
    const rate = result.offgas?.[key];
    if (typeof rate === "number") figures.push([name, rounded(rate) + unit, Boolean(result.offgas_warning)]);
  }
  return figures;
}

/** Rows of a name, a text, and whether it is in doubt. */
export function figuresOf({ health, result }) {
  const trouble = [health.detail, health.store_error ?? health.store_warning].filter(Boolean);
  return [
    ...(result ? resultFigures(result) : []),
    ["instrument", [health.state, ...trouble].join(": "), trouble.length > 0],
    ["scans", `${health.scans}; ${health.invalid} invalid, ${health.dropped} dropped`],
  ].filter(([, text]) => text);
}

export function drawFigures(list, figures) {
  const pair = ([name, text, isDoubtful]) => [element("dt", {}, name), element("dd", { className: isDoubtful ? "doubtful" : "" }, text)];
  fill(list, figures, () => figures.flatMap(pair));
}

export function stateView() {
  const state = element("p", { id: "state", className: "state" });
  const progress = element("progress", { ariaLabel: "Progress of the batch" });
  const figures = element("dl", { id: "figures" });
  const draw = ({ vessel, record }) => {
    const text = headline(vessel);
    fill(state, [text, record.classes], () => [record.classes.includes(text) && swatch(classColour(record.classes, text)), text]);
    progress.hidden = vessel.result?.progress === undefined;
    progress.value = vessel.result?.progress ?? 0;
    drawFigures(figures, figuresOf(vessel));
  };
  return { node: section("now", "Now", [], state, progress, figures), draw };
}
