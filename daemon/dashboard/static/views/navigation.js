import { byId, element, fill } from "../dom.js";
import { vesselHref } from "../route.js";
import { headline, isTroubled } from "../vessels.js";

const link = ({ href, title, state, troubled, isCurrent }) =>
  element(
    "a",
    { href, className: troubled ? "troubled" : "", ariaCurrent: isCurrent ? "page" : null },
    element("b", {}, title),
    `${troubled ? "⚠ " : ""}${state}`,
  );

export function drawNavigation(vessels, chosen) {
  const cards = vessels.map((vessel) => ({
    href: vesselHref(vessel),
    title: vessel.title,
    state: headline(vessel),
    troubled: isTroubled(vessel),
    isCurrent: vessel === chosen,
  }));
  if (vessels.length > 1) cards.unshift({ href: "#", title: "All vessels", state: "overview", isCurrent: !chosen });
  fill(byId("cards"), cards, () => cards.map(link));
}
