// One vessel's page. It gathers a scene, and each of its views draws its own part of that.

import { Feed, get, VesselApi } from "../api.js";
import { element } from "../dom.js";
import { clamp } from "../format.js";
import { timeAxis, wantedPeriod } from "../period.js";
import { alarmsView } from "./alarms.js";
import { batchesView } from "./batches.js";
import { heatMapView } from "./heat-map.js";
import { labValuesView } from "./lab-values.js";
import { labelsView } from "./labels.js";
import { modelsView } from "./models.js";
import { notesView } from "./notes.js";
import { scoresView } from "./scores.js";
import { selectionView } from "./selection.js";
import { spectrumView } from "./spectrum.js";
import { stateView } from "./state.js";
import { timelineView } from "./timeline.js";
import { toolbarView } from "./toolbar.js";
import { tracesView } from "./traces.js";

// Live charts move on when they would shift by about a pixel, within these limits.
// Redrawing more often, ten pages on the instrument's own PC took both of its cores and delayed the labels.
const PIXELS_ACROSS = 900;
const MIN_STEP_MS = 5000;
const MAX_STEP_MS = 30_000;

/** Each process has good batches of its own. */
function bandsFor(batch, { bands, process_bands }) {
  return batch?.process ? (new Map(Object.entries(process_bands)).get(batch.process) ?? {}) : bands;
}

export class VesselPage {
  #api;
  #views = [];
  #vessel = null;
  #detail = null;
  #record = null;
  #selection = null;
  #step = { view: null, dueAt: 0 };
  #isClosed = false;

  constructor(vessel, wake) {
    this.key = vessel.key;
    this.#api = new VesselApi(vessel, () => {
      this.#step.dueAt = 0;
      wake();
    });
    const tools = { api: this.#api, feed: () => new Feed(() => this.#draw()) };
    const column = (className, ...makers) => {
      const views = makers.map((make) => make(tools));
      this.#views.push(...views);
      return element("div", { className }, ...views.map(({ node }) => node));
    };
    const charts = column("charts", toolbarView, timelineView, tracesView, ...(vessel.hasHistory ? [heatMapView] : []));
    charts.append(column("pair", spectrumView, ...(vessel.hasHistory ? [scoresView] : [])), column("pair", notesView, labValuesView));
    const now = column("now", stateView, alarmsView);
    const work = column("work", batchesView, modelsView, labelsView);
    this.node = element("div", { className: "vessel", hidden: true }, now, charts, work, column("docked", selectionView));
  }

  show(vessel) {
    this.#vessel = vessel;
    this.#draw();
  }

  /** Fetch and draw what changes often. Returns the reason if the daemon could not give it. */
  async refresh() {
    const replies = await Promise.all(["", "/vessel"].map((path) => get(this.#api.url(path))));
    const failed = replies.find(({ ok }) => !ok);
    if (failed) return failed.error;
    [this.#detail, this.#record] = replies;
    this.#draw();
    return null;
  }

  close() {
    this.#isClosed = true;
    for (const view of this.#views) view.close?.();
  }

  /** The period, held still between steps, so that all charts ask for the same one and none asks too often. */
  #steadyPeriod(batches) {
    const view = JSON.stringify([location.hash, batches]);
    if (view !== this.#step.view || performance.now() >= this.#step.dueAt) {
      const period = wantedPeriod(this.#record, batches, this.#vessel.health);
      const waitMs = clamp((period.to - period.from) / PIXELS_ACROSS, MIN_STEP_MS, MAX_STEP_MS);
      this.#step = { view, period, newest: Math.min(this.#record.last, period.to), dueAt: performance.now() + waitMs };
    }
    return this.#step;
  }

  #draw() {
    if (this.#isClosed || !this.#record) return;
    this.node.hidden = false;
    const record = this.#record;
    const batches = this.#detail.batches.filter(({ stream }) => stream === this.#vessel.stream);
    const { period, newest } = this.#steadyPeriod(batches);
    const scene = {
      vessel: this.#vessel,
      detail: this.#detail,
      axis: timeAxis(period),
      bands: bandsFor(period.batch, this.#detail),
      // The time of the period's last scan: what was fetched for it is out of date when this changes.
      newest,
      // Charts are drawn again when this changes.
      version: JSON.stringify([location.hash, period, record.labels, record.classes, record.notes, record.references]),
      selection: this.#selection,
      select: (selection, isFinal = true) => {
        this.#selection = selection && { ...selection, isFinal };
        this.#draw();
      },
      record,
      batches,
      period,
    };
    for (const view of this.#views) view.draw(scene);
  }
}
