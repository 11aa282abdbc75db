// What retraining still needs, how it is going, what came of it, and the models so far.

import { button, element, fill, quiet, row, section } from "../dom.js";
import { localTime } from "../format.js";

const ACTIONS = new Map([["kept", "not promoted"], ["rolled-back", "rolled back"]]);

function readinessItem({ quantity, ready, needs, advice }) {
  const title = element("b", {}, `${quantity ?? "Classes"}: ${ready ? "ready to retrain" : "not ready"}`);
  return element("li", { className: ready ? "ready" : "waiting" }, title, ...needs.map((need) => element("div", {}, need)), ...advice.map((text) => quiet(text)));
}

export function modelsView({ api }) {
  const retrain = button("Retrain", () => api.change("retrain", {}, "Retraining has started."), { className: "primary" });
  const readiness = element("ul", { id: "readiness" });
  const progress = element("progress", { ariaLabel: "Progress of retraining" });
  const verdict = element("p", { id: "retraining", role: "status" });
  const list = element("ul", { className: "scrolling" });

  const item = ({ model, quantity, action, time, reason, active, shadow, report }, activeIds) => {
    const promote = () => confirm(`Put ${model} in force for every vessel of ${api.name}?`) && api.change("promote", { model }, `${model} is in force.`);
    const rollBack = () => confirm(`Take ${model} out of force for every vessel of ${api.name}?`) && api.change("rollback", { quantity }, "Rolled back.");
    return element(
      "li",
      {},
      element("code", {}, model),
      ` ${quantity ?? ""} ${ACTIONS.get(action) ?? action}`,
      active && element("b", {}, ", in force"),
      shadow && element("b", {}, ", running in the shadow"),
      quiet(`${localTime(time)}: ${reason}`),
      row(
        report ? element("a", { href: `report/${api.daemon}/${model}`, target: "_blank" }, "Validation") : null,
        !activeIds.includes(model) && button("Promote", promote, { className: "plain" }),
        active && action !== "configured" && button("Roll back", rollBack, { className: "plain" }),
      ),
    );
  };

  function draw({ detail, record }) {
    const isRunning = detail.retraining === "running";
    const steps = detail.retraining_progress;
    retrain.disabled = isRunning;
    progress.hidden = !isRunning;
    if (steps?.total) progress.value = steps.done / steps.total;
    else progress.removeAttribute("value");
    fill(verdict, isRunning ? "Retraining…" : detail.retraining, (text) => [text]);
    fill(readiness, record.readiness ?? [], (items) => items.map(readinessItem));
    const activeIds = detail.models.filter(({ active }) => active).map(({ model }) => model);
    fill(list, detail.models, (models) => models.toReversed().map((model) => item(model, activeIds)));
  }
  return { node: section("models", "Models", [retrain], readiness, progress, verdict, list), draw };
}
