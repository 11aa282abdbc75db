// What can be done with a selected period. Its ends can be typed, so that no mouse is needed.

import { button, element, form, input, labelled, submit, suggestions } from "../dom.js";
import { inputTime, iso } from "../format.js";
import { show } from "../period.js";

export function selectionView({ api }) {
  let scene = null;
  let drawn = null;
  const end = (key, name) => {
    const field = input(name, { type: "datetime-local", step: 1, required: true });
    field.onchange = () => field.value && scene.select({ ...scene.selection, [key]: +new Date(field.value), isTyped: true });
    return field;
  };
  const from = end("from", "From");
  const to = end("to", "To");
  const label = input("Label", { required: true, maxLength: 100, placeholder: "What it was" });
  const close = () => scene.select(null);
  const change = async (op, fields, done) => {
    const period = { from: iso(scene.selection.from), to: iso(scene.selection.to), stream: api.stream };
    const isDone = await api.change(op, { ...period, ...fields }, done);
    if (isDone) close();
    return isDone;
  };
  const zoomIn = () => {
    show(scene.selection);
    close();
  };
  const remove = button("Remove labels", () => change("unlabel", {}, "The labels are removed."));
  const node = form(
    () => change("label", { label: label.value }, ({ scans }) => `Labelled ${scans} scans as ${label.value}.`),
    labelled("From", from),
    labelled("to", to),
    element("span", { className: "row grow" }, label, submit("Label")),
    remove,
    button("Zoom in", zoomIn),
    button("×", close, { ariaLabel: "Close the selection" }),
  );
  Object.assign(node, { id: "labelling", onkeydown: ({ key }) => key === "Escape" && close() });
  const suggest = suggestions(label, "classes");

  function draw(next) {
    scene = next;
    const { selection, record } = scene;
    suggest(record.classes);
    node.hidden = !selection?.isFinal;
    if (node.hidden || selection === drawn) return;
    drawn = selection;
    remove.hidden = !record.labels.some((given) => given.from <= selection.to && given.to >= selection.from);
    if (selection.isTyped) return;
    from.value = inputTime(selection.from);
    to.value = inputTime(selection.to);
    label.value = selection.label ?? "";
    // On a phone, focus would bring up a keyboard over the charts.
    if (matchMedia("(pointer: fine)").matches) label.focus({ preventScroll: true });
  }
  return { node, draw };
}
