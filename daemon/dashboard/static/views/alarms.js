import { button, element, fill, quiet, section } from "../dom.js";
import { localTime } from "../format.js";
import { alarmsOf } from "../vessels.js";

export function alarmsView({ api }) {
  const list = element("ul");
  const item = ({ alarm, stream, time, detail, standing, acknowledged, severity, shelved_until }) => {
    const facts = [
      severity ?? "warning",
      localTime(time),
      shelved_until && `shelved until ${localTime(shelved_until)}`,
      !standing && "since cleared",
      acknowledged && "acknowledged",
    ];
    const acknowledge = () => api.change("acknowledge", { alarm, stream: stream ?? undefined }, `Acknowledged ${alarm}.`);
    return element(
      "li",
      { className: standing ? `standing ${severity}` : "" },
      element("b", {}, stream ? `${alarm} (${stream})` : alarm),
      ` ${detail}`,
      quiet(facts.filter(Boolean).join(", ")),
      !acknowledged && button("Acknowledge", acknowledge),
    );
  };
  const draw = ({ detail }) =>
    fill(list, alarmsOf(detail.alarms, api.stream), (alarms) => (alarms.length ? alarms.map(item) : [element("li", { className: "quiet" }, "None.")]));
  return { node: section("alarms", "Alarms", [], list), draw };
}
