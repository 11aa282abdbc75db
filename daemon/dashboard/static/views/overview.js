// All vessels at a glance.

import { element, fill } from "../dom.js";
import { route, vesselHref } from "../route.js";
import { headline, isStale, isTroubled } from "../vessels.js";
import { drawFigures, figuresOf } from "./state.js";

class Tile {
  #state = element("p", { className: "state" });
  #figures = element("dl");
  #alarms = element("ul");

  constructor(vessel) {
    const title = element("h2", {}, element("a", { href: vesselHref(vessel) }, vessel.title));
    this.node = element("section", {}, title, this.#state, this.#figures, this.#alarms);
  }

  draw(vessel) {
    this.node.classList.toggle("troubled", isTroubled(vessel));
    this.node.classList.toggle("old", isStale(vessel.health));
    this.#state.textContent = headline(vessel);
    drawFigures(this.#figures, [["batch", vessel.result?.batch ?? "none"], ...figuresOf(vessel)]);
    const item = ({ alarm, severity, standing, detail }) =>
      element("li", { className: standing ? `standing ${severity}` : "" }, element("b", {}, alarm), ` ${severity}: ${standing ? detail : "cleared, unseen"}`);
    fill(this.#alarms, vessel.alarms, (alarms) => alarms.map(item));
  }
}

export class OverviewPage {
  #missing = element("p", { className: "caveat" });
  #grid = element("div", { id: "overview" });
  #tiles = [];
  node = element("div", {}, this.#missing, this.#grid);

  show(vessels) {
    const asked = [route().get("instrument"), route().get("stream")].filter(Boolean).join(" · ");
    this.#missing.textContent = asked && vessels.length ? `There is no ${asked} here. It may have been renamed or removed.` : "";
    fill(this.#grid, vessels.map(({ key }) => key), () => {
      this.#tiles = vessels.map((vessel) => new Tile(vessel));
      return this.#tiles.map(({ node }) => node);
    });
    vessels.forEach((vessel, at) => this.#tiles[at].draw(vessel));
  }

  refresh() {}

  close() {}
}
