// Notes on the timeline: a feed, a sample, antifoam.

import { button, element, fill, form, input, labelled, section, submit } from "../dom.js";
import { iso, localTime } from "../format.js";

export function notesView({ api }) {
  const text = input("Note", { required: true, maxLength: 2000, placeholder: "Feed, sample, antifoam…", className: "wide" });
  const time = input("Time of the note", { type: "datetime-local", step: 1, title: "Leave it empty for now" });
  const add = () => api.change("note", { text: text.value, at: time.value ? iso(time.value) : "now", stream: api.stream }, "Noted.");
  const list = element("ul", { className: "scrolling" });
  const item = (note) => {
    const withdraw = () => confirm(`Withdraw the note "${note.text}"?`) && api.change("note-withdraw", { id: note.id }, "The note is withdrawn.");
    return element(
      "li",
      { className: "line" },
      element("span", {}, note.text),
      element("small", { title: note.who }, localTime(note.time).slice(5, 16)),
      button("×", withdraw, { className: "plain", ariaLabel: `Withdraw the note ${note.text}` }),
    );
  };
  const draw = ({ record, period }) => {
    const shown = record.notes.filter((note) => note.time >= period.from && (period.isLive || note.time <= period.to));
    fill(list, shown, () => shown.toReversed().map(item));
  };
  return { node: section("notes", "Notes", [], form(add, text, labelled("If not now", time), submit("Add note")), list), draw };
}
