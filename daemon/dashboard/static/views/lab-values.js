// Reference values from the lab, typed in or uploaded as a table.

import { say } from "../api.js";
import { button, element, fill, form, input, labelled, section, submit, suggestions } from "../dom.js";
import { iso, localTime, rounded } from "../format.js";

const stored = ({ values, near_a_scan, replaced }) => `Lab values: ${values} read, ${near_a_scan} near a scan, ${replaced} replaced.`;

export function labValuesView({ api }) {
  let maxBytes = 0;
  const quantity = input("Quantity", { required: true, maxLength: 100 });
  const value = input("Value", { type: "number", step: "any", required: true });
  // No default: an assay comes back hours after its sample was drawn, so the present would be the wrong time.
  const time = input("Sampled at", { type: "datetime-local", step: 1, required: true });
  const add = () => api.change("values", { values: [[quantity.value.trim(), iso(time.value), value.valueAsNumber]], stream: api.stream }, stored);
  const typing = form(add, quantity, value, labelled("Sampled at", time), submit("Add value"));
  const suggest = suggestions(quantity, "quantities");
  const limit = element("small");
  const file = element("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx" });
  file.onchange = async () => {
    const [table] = file.files;
    if (table?.size > maxBytes) say(`${table.name} is larger than ${maxBytes / 1024} KiB. Split it, or use ionnose values.`, "failed");
    else if (table) await api.upload(table, stored);
    file.value = "";
  };
  const list = element("ul", { className: "scrolling" });
  const item = (assay) => {
    const text = `${assay.quantity} ${rounded(assay.value, 6)}`;
    const which = { from: iso(assay.time), to: iso(assay.time), quantity: assay.quantity, stream: api.stream };
    const withdraw = () => confirm(`Withdraw ${text}?`) && api.change("values-withdraw", which, "The value is withdrawn.");
    return element(
      "li",
      { className: "line" },
      element("span", {}, text),
      element("small", {}, localTime(assay.time).slice(5, 16)),
      button("×", withdraw, { className: "plain", ariaLabel: `Withdraw ${text}` }),
    );
  };
  const draw = ({ record, period }) => {
    maxBytes = record.max_upload_bytes;
    limit.textContent = `Or upload a table (CSV or Excel, up to ${maxBytes / 1024} KiB)`;
    suggest([...new Set(record.references.map((assay) => assay.quantity))]);
    const shown = record.references.filter((assay) => assay.time >= period.from && (period.isLive || assay.time <= period.to));
    fill(list, shown, () => shown.toReversed().map(item));
  };
  return { node: section("lab-values", "Lab values", [], typing, element("label", { className: "upload" }, limit, file), list), draw };
}
