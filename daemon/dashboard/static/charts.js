import { element, fill, rounded } from "./dom.js";

const PALETTE = ["#0072b2", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#e69f00", "#6a4c93"];
const STATUS_COLOURS = new Map([["unknown", "#f0d030"], ["invalid", "#222222"], ["no-model", "#c5ccd3"]]);
const MOST_TRACES = 12;
const plots = new WeakMap();
const labelColours = new Map();

const seconds = (time) => Date.parse(time) / 1000;
const worstQuantity = (message) => Object.values(message.quantities ?? {}).find(({ status }) => status !== "ok")?.status;
const shown = (message) => (message.status === "ok" ? (message.label ?? worstQuantity(message) ?? "ok") : message.status);
const valueAxis = { size: 62, values: (_, ticks) => ticks.map(rounded) };

function colour(name) {
  if (!labelColours.has(name)) labelColours.set(name, STATUS_COLOURS.get(name) ?? PALETTE[labelColours.size % PALETTE.length]);
  return labelColours.get(name);
}

/** Keep one plot in a box, and give it new data and the box's present width. */
function draw(box, data, options) {
  if (!plots.has(box)) plots.set(box, new uPlot({ width: 100, legend: { show: false }, ...options }, data, box));
  const plot = plots.get(box);
  if (plot.width !== box.clientWidth) plot.setSize({ width: box.clientWidth, height: options.height });
  plot.setData(data);
  return plot;
}

let timeline = { messages: [], labels: [] };

/** Each result is a bar as high as its confidence. What operators labelled is a strip above. */
function paintTimeline(plot) {
  const { ctx, bbox } = plot;
  const x = (time) => Math.min(Math.max(plot.valToPos(seconds(time), "x", true), bbox.left), bbox.left + bbox.width);
  const edges = timeline.messages.map((message) => x(message.time));
  const gaps = edges.slice(1).map((edge, at) => edge - edges[at]).sort((a, b) => a - b);
  const widest = 3 * (gaps[gaps.length >> 1] ?? 4) + 1;
  timeline.messages.forEach((message, at) => {
    const top = plot.valToPos(message.confidence ?? 1, "y", true);
    const width = Math.min(edges[at] - (edges[at - 1] ?? bbox.left), widest) + 1;
    ctx.fillStyle = colour(shown(message));
    ctx.fillRect(edges[at] - width + 1, top, width, bbox.top + bbox.height - top);
  });
  for (const { from, to, label } of timeline.labels) {
    ctx.fillStyle = colour(label);
    ctx.fillRect(x(from), bbox.top, x(to) - x(from), bbox.height / 12);
  }
}

export function drawTimeline(box, legend, found, onSelect) {
  timeline = found;
  const select = (plot) => {
    const { left, width } = plot.select;
    if (width > 2) onSelect(...[left, left + width].map((at) => new Date(1000 * plot.posToVal(at, "x")).toISOString()));
  };
  const data = [found.messages.map((message) => seconds(message.time)), found.messages.map((message) => message.confidence)];
  draw(box, data, {
    height: 160,
    scales: { y: { range: [0, 1.15] } },
    axes: [{}, { size: 62, splits: [0, 0.5, 1], label: "confidence", labelSize: 14 }],
    series: [{}, { paths: () => null, points: { show: false } }],
    cursor: { drag: { x: true, setScale: false }, y: false },
    hooks: { draw: [paintTimeline], setSelect: [select] },
  });
  const names = [...new Set([...found.messages.map(shown), ...found.labels.map(({ label }) => label)])];
  fill(legend, names, () => names.map((name) => element("span", { style: `border-color: ${colour(name)}` }, name)));
}

function figuresOf(message) {
  const course = message.deviation === undefined ? {} : { deviation: message.deviation };
  const { our_mmol_l_h, cer_mmol_l_h, rq } = message.offgas ?? {};
  const all = [course, message.values ?? {}, { our_mmol_l_h, cer_mmol_l_h, rq }, message.features].flatMap(Object.entries);
  return new Map(all.filter(([, value]) => value !== undefined));
}

export function drawTraces(grid, messages, bands) {
  const figures = messages.map(figuresOf);
  const names = [...(figures.findLast((found) => found.size)?.keys() ?? [])].slice(0, MOST_TRACES);
  fill(grid, names, () => names.map(() => element("div")));
  const times = messages.map((message) => seconds(message.time));
  names.forEach((name, at) => {
    const band = name === "deviation" ? [[0], [1]] : Object.hasOwn(bands, name) ? bands[name] : [[], []];
    const edges = band.map((edge) => messages.map(({ progress }) => edge[Math.round(progress * (edge.length - 1))] ?? null));
    const hidden = { stroke: "transparent", points: { show: false } };
    const isFlagged = messages.map(({ offgas, offgas_warning }) => Boolean(offgas_warning) && name in (offgas ?? {}));
    const isOk = messages.map(({ quantities }, row) => !isFlagged[row] && (quantities?.[name]?.status ?? "ok") === "ok");
    const [ok, unknown] = [true, false].map((wanted) => figures.map((found, row) => (isOk[row] === wanted ? (found.get(name) ?? null) : null)));
    const dots = { paths: () => null, points: { show: true, size: 5, stroke: "#8a7400", fill: STATUS_COLOURS.get("unknown") } };
    draw(grid.children[at], [times, ...edges, ok, unknown], {
      title: /^[\d.]+$/.test(name) ? `m/z ${name}` : name,
      height: 140,
      axes: [{ space: 90 }, valueAxis],
      series: [{}, hidden, hidden, { stroke: PALETTE[0], width: 1.5, points: { show: false } }, dots],
      bands: [{ series: [2, 1], fill: "#009e7330" }],
      cursor: { show: false },
    });
  });
}

function paintHeatMap(canvas, values, rows, columns) {
  const middle = values.toSorted((a, b) => a - b)[values.length >> 1];
  const top = values.reduce((most, value) => Math.max(most, Math.abs(value - middle)), 0) || 1;
  const image = new ImageData(columns, rows);
  values.forEach((value, at) => {
    const shade = Math.sqrt(Math.abs(value - middle) / top);
    const pixel = (rows - 1 - Math.floor(at / columns)) * columns + (at % columns);
    image.data.set([247 - 239 * shade, 251 - 203 * shade, 255 - 148 * shade, 255], 4 * pixel);
  });
  Object.assign(canvas, { width: columns, height: rows }).getContext("2d").putImageData(image, 0, 0);
}

export function drawSpectrum(box, { axes, values, unit }) {
  const named = (axis) => (axis.name === "mz" ? "m/z" : `${axis.name} (${axis.unit})`);
  const range = (axis) => `${named(axis)} ${rounded(axis.values[0])} to ${rounded(axis.values.at(-1))}`;
  if (axes.length === 2) {
    fill(box, axes.map(range), ([up, across]) => [element("canvas"), element("small", {}, `Across: ${across}. Up: ${up}.`)]);
    return paintHeatMap(box.firstChild, values, ...axes.map((axis) => axis.values.length));
  }
  const isMass = axes[0].name === "mz";
  fill(box, [named(axes[0]), unit], () => [element("div")]);
  draw(box.firstChild, [axes[0].values, isMass ? values.map((value) => Math.sqrt(Math.max(value, 0))) : values], {
    height: 200,
    scales: { x: { time: false } },
    axes: [{ label: named(axes[0]) }, { size: 70, label: unit, labelSize: 14, values: (_, ticks) => ticks.map((tick) => rounded(isMass ? tick ** 2 : tick)) }],
    series: [{}, { stroke: PALETTE[0], fill: isMass ? PALETTE[0] : undefined, paths: isMass ? uPlot.paths.bars({ size: [0.5, 6] }) : undefined, points: { show: false } }],
  });
}
