// What can be done with a selected period. Its ends can be typed, so that no mouse is needed.

import { button, element, form, input, labelled, submit, suggestions } from "../dom.js";
import { inputTime, iso } from "../format.js";
import { show } from "../period.js";

/** The parts of `old` before and after `kept`. Both ends belong to a period. */
function leftOver(old, kept) {
  const before = { from: old.from, to: Math.min(old.to, kept.from - 1) };
  const after = { from: Math.max(old.from, kept.to + 1), to: old.to };
  return [before, after].filter(({ from, to }) => from <= to);
}

export function selectionView({ api }) {
  let scene = null;
  let drawn = null;
  let edited = null;
  const end = (key, name) => {
    const field = input(name, { type: "datetime-local", step: 1, required: true });
    field.onchange = () => field.value && scene.select({ ...scene.selection, [key]: +new Date(field.value), isTyped: true });
    return field;
  };
  const from = end("from", "From");
  const to = end("to", "To");
  const label = input("Label", { required: true, maxLength: 100, placeholder: "What it was" });
  const close = () => scene.select(null);
  const change = (op, period, fields, done) => api.change(op, { from: iso(period.from), to: iso(period.to), stream: api.stream, ...fields }, done);
  // The new label comes first, so that nothing is taken away if it is refused.
  const giveLabel = async () => {
    const { selection } = scene;
    const name = label.value;
    const rest = edited ? leftOver(edited, selection) : [];
    if (!(await change("label", selection, { label: name }, ({ scans }) => `Labelled ${scans} scans as ${name}.`))) return false;
    for (const part of rest) {
      if (!(await change("unlabel", part, {}, `Labelled as ${name}. The rest of the old period has no label now.`))) return false;
    }
    close();
    return true;
  };
  const removeLabels = async () => {
    if (await change("unlabel", scene.selection, {}, "The labels are removed.")) close();
  };
  const zoomIn = () => {
    show(scene.selection);
    close();
  };
  const remove = button("Remove labels", removeLabels);
  const node = form(
    giveLabel,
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
    edited = selection.label ? selection : null;
    from.value = inputTime(selection.from);
    to.value = inputTime(selection.to);
    label.value = selection.label ?? "";
    // On a phone, focus would bring up a keyboard over the charts.
    if (matchMedia("(pointer: fine)").matches) label.focus({ preventScroll: true });
  }
  return { node, draw };
}
