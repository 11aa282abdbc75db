import { byId, element, fill, localTime, percent, rounded } from "./dom.js";

const STALE_S = 5;

export const isStale = (health) => health.age_s > STALE_S;

/** Such as "ethanol unknown", for each quantity that is worse off than its result's own status says. */
const doubtsOf = (result) =>
  Object.entries(result?.quantities ?? {})
    .filter(([, { status }]) => status !== "ok" && status !== result.status)
    .map(([name, { status }]) => `${name} ${status}`);

/** The steady state, or failing that any status but ok; and then the doubts. */
function headline(result, otherwise) {
  const state = result?.state ?? (result && result.status !== "ok" ? result.status : null);
  return [state, ...doubtsOf(result)].filter(Boolean).join(", ") || otherwise;
}

export function drawCards(views, chosen, onChoose) {
  const cards = views.map(({ key, name, stream, health, result, alarmed }) => ({
    key,
    text: `${name}${stream ? ` · ${stream}` : ""}\n${isStale(health) ? "no contact" : health.state === "running" ? headline(result, "running") : health.state}`,
    troubled: alarmed || doubtsOf(result).length > 0 || isStale(health) || health.state !== "running" || health.detail !== null,
    pressed: key === chosen,
  }));
  fill(byId("cards"), cards, () =>
    cards.map(({ key, text, troubled, pressed }) =>
      element("button", { className: troubled ? "troubled" : "", ariaPressed: String(pressed), onclick: () => onChoose(key) }, text),
    ),
  );
}

export function drawState({ health, result }) {
  const figures = [["instrument", [health.state, health.detail, health.store_error ?? health.store_warning].filter(Boolean).join(": ")]];
  if (result) {
    const label = result.label === null ? [] : [`${result.label} (${percent(result.confidence)})`];
    figures.push(["last scan", [...(result.status === "ok" ? [] : [result.status]), ...label, result.reason].filter(Boolean).join(", ")]);
    figures.push(["at", `${localTime(result.time)}, ${Math.round(result.age_s)} s ago`]);
    for (const key of ["progress", "drift"]) if (key in result) figures.push([key, percent(result[key])]);
    if ("remaining_h" in result) {
      const [least, most] = result.remaining_range_h.map((hours) => hours.toFixed(1));
      figures.push(["ends in", `${result.remaining_h.toFixed(1)} h (${least} to ${most})`]);
    }
    if ("deviation" in result) figures.push(["deviation", `${result.deviation.toFixed(2)} of the limit`]);
    if (result.offgas_warning) figures.push(["off-gas", `warning: ${result.offgas_warning}`]);
    for (const [name, { interval, status, reason }] of Object.entries(result.quantities ?? {})) {
      const value = interval && `${rounded(result.values[name])} (${interval.map(rounded).join(" to ")})`;
      figures.push([name, [status !== "ok" && status, value, reason !== result.reason && reason].filter(Boolean).join(", ")]);
    }
  }
  figures.push(["scans", `${health.scans}; ${health.invalid} invalid, ${health.dropped} dropped`]);
  byId("state").textContent = headline(result, "–");
  fill(byId("figures"), figures, () => figures.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]));
}

export function drawAlarms(alarms, onAcknowledge) {
  const item = ({ alarm, stream, time, detail, standing, acknowledged, severity, shelved_until }) =>
    element(
      "li",
      { className: standing ? "standing" : "" },
      element("b", {}, stream ? `${alarm} (${stream})` : alarm),
      ` ${detail} `,
      element("div", { className: "quiet" }, `${severity ?? "warning"}, ${localTime(time)}${shelved_until ? `, shelved until ${localTime(shelved_until)}` : ""}${standing ? "" : ", since cleared"}${acknowledged ? ", acknowledged" : ""}`,
        !acknowledged && element("button", { onclick: () => onAcknowledge(alarm, stream) }, "Acknowledge")),
    );
  fill(byId("alarms"), alarms, () => (alarms.length ? alarms.map(item) : [element("li", { className: "quiet" }, "None.")]));
}

export function drawBatch(batch) {
  byId("starting").hidden = Boolean(batch);
  byId("stopping").hidden = !batch;
  if (batch) byId("batch").textContent = `${batch.batch}, since ${localTime(batch.start)}\n${batch.note}`;
}

export function drawModels(daemon, models, retraining) {
  byId("retraining").textContent = retraining === "running" ? "Retraining…" : (retraining ?? "");
  const item = ({ model, quantity, action, time, reason, active, shadow, report }) =>
    element(
      "li",
      {},
      element(report ? "a" : "span", report ? { href: `report/${daemon}/${model}`, target: "_blank" } : {}, model),
      ` ${quantity ?? ""} ${action}`,
      active && element("b", {}, ", in force"),
      shadow && element("b", {}, ", running in the shadow"),
      element("div", { className: "quiet" }, `${localTime(time)}: ${reason}`),
    );
  fill(byId("models"), models, () => models.slice(-8).reverse().map(item));
}
