// Okabe and Ito's palette for colour-blind eyes, then four of Paul Tol's. Yellow and black are kept for statuses.
// The batch report has the same one.
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933", "#882255", "#44aa99"];
export const UNLABELLED = "#aab3bd";
export const INK = "#1d232a";

/** What is not ok also differs in shape, so that colour is never the only sign. */
export const DOUBTS = new Map([
  ["unknown", { fill: "#f0e442", stroke: "#6b6200" }],
  ["invalid", { fill: "#222222", stroke: "#999999" }],
]);

export const colourAt = (index) => (index < 0 ? UNLABELLED : PALETTE[index % PALETTE.length]);

/** The daemon lists classes in order of first use, so a class has one colour on every page and every day. */
export const classColour = (classes, name) => colourAt(classes.indexOf(name));

export const hatchCss = ({ fill, stroke }) => `repeating-linear-gradient(135deg, ${fill} 0 3px, ${stroke} 3px 4px)`;

export function hatch(context, { fill, stroke }) {
  const tile = new OffscreenCanvas(8, 8).getContext("2d");
  tile.fillStyle = fill;
  tile.fillRect(0, 0, 8, 8);
  tile.strokeStyle = stroke;
  tile.stroke(new Path2D("M0 8L8 0"));
  return context.createPattern(tile.canvas, "repeat");
}

/** A colour scale: `at` gives red, green and blue for a fraction from 0 to 1. */
function ramp(...stops) {
  const at = (fraction) => {
    const position = Math.min(Math.max(fraction, 0), 1) * (stops.length - 1);
    const below = Math.min(Math.floor(position), stops.length - 2);
    return stops[below].map((part, channel) => Math.round(part + (position - below) * (stops[below + 1][channel] - part)));
  };
  return { at, css: `linear-gradient(90deg, ${stops.map((stop) => `rgb(${stop})`)})` };
}

export const VIRIDIS = ramp([68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]);
export const BLUE_TO_RED = ramp([33, 102, 172], [146, 197, 222], [240, 240, 240], [244, 165, 130], [178, 24, 43]);
