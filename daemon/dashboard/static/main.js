// Polls the server, and shows the page that the URL names.

import { get } from "./api.js";
import { byId } from "./dom.js";
import { localTime } from "./format.js";
import { route, vesselHref } from "./route.js";
import { isStale, vesselsOf } from "./vessels.js";
import { drawNavigation } from "./views/navigation.js";
import { OverviewPage } from "./views/overview.js";
import { drawSignIn } from "./views/sign-in.js";
import { VesselPage } from "./views/vessel.js";

const POLL_MS = 1000;

let vessels = [];
let page = null;
let heardAt = null;
let wake = () => {};

function showStale(text) {
  Object.assign(byId("stale"), { hidden: !text, textContent: text ?? "" });
  document.body.classList.toggle("stale", Boolean(text));
}

function chosenVessel() {
  const asked = route();
  if (!asked.has("instrument")) {
    if (vessels.length !== 1) return null;
    history.replaceState(null, "", `${vesselHref(vessels[0])}${asked.size ? `&${asked}` : ""}`);
    return vessels[0];
  }
  const key = JSON.stringify([Number(asked.get("daemon")), asked.get("instrument"), asked.get("stream")]);
  return vessels.find((vessel) => vessel.key === key) ?? null;
}

/** Each vessel gets a new page, so that no late answer can draw one vessel's data under another's name. */
function draw() {
  const vessel = chosenVessel();
  if (!page || page.key !== vessel?.key) {
    page?.close();
    page = vessel ? new VesselPage(vessel, () => wake()) : new OverviewPage();
    byId("page").replaceChildren(page.node);
    document.title = `${vessel?.title ?? "All vessels"} – ionnose`;
    scrollTo(0, 0);
    wake();
  }
  drawNavigation(vessels, vessel);
  drawSignIn(vessel?.daemon);
  page.show(vessel ?? vessels);
  return vessel;
}

async function refresh() {
  vessels = vesselsOf(await get("api/instruments"));
  heardAt = new Date();
  const vessel = draw();
  if (!vessels.length) return showStale("Waiting for a daemon.");
  if (vessel && isStale(vessel.health)) return showStale(`Stale: nothing from the daemon for ${Math.round(vessel.health.age_s)} s.`);
  const error = await page.refresh();
  showStale(error && `Stale: ${error}`);
}

addEventListener("hashchange", draw);
addEventListener("resize", draw);

for (;;) {
  const woken = new Promise((resolve) => (wake = resolve));
  try {
    await refresh();
  } catch (error) {
    console.warn(error);
    showStale(`Stale: no contact with the dashboard's server${heardAt ? ` since ${localTime(heardAt)}` : ""}.`);
  }
  await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, POLL_MS))]);
}
