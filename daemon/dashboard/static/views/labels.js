// The labels given in the period shown.

import { classColour } from "../colours.js";
import { button, element, fill, section, swatch } from "../dom.js";
import { duration, localTime } from "../format.js";

export function labelsView({ api }) {
  let scene = null;
  const list = element("ul", { className: "scrolling" });
  const undo = button("Undo", () => api.change("label-undo", { stream: api.stream, id: scene.record.undo.id }, "Undone."));
  const add = button("New…", () => scene.select({ from: scene.period.from, to: scene.period.to }), { ariaLabel: "Select a period by its times" });
  const item = (given) =>
    element(
      "li",
      { className: "line" },
      element("b", {}, swatch(classColour(scene.record.classes, given.label)), given.label),
      element("small", {}, `${localTime(given.from).slice(5, 16)}, ${duration(given.to - given.from)}`),
      button("Edit", () => scene.select(given), { className: "plain" }),
    );

  function draw(next) {
    scene = next;
    const { record, period } = scene;
    undo.disabled = !record.undo;
    undo.title = record.undo ? `Take back ${record.undo.label ?? "the removal"} from ${localTime(record.undo.from)}` : "";
    const shown = record.labels.filter(({ from, to }) => from <= period.to && to >= period.from);
    const others = record.labels.length - shown.length;
    const remark = others ? `${others} outside the period shown.` : !shown.length && "None yet. Drag over a chart, and say what it was.";
    fill(list, [shown, remark, record.classes], () => [...shown.toReversed().map(item), remark && element("li", { className: "quiet" }, remark)]);
  }
  return { node: section("labels", "Labels", [add, undo], list), draw };
}
