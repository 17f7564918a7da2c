// What every page shares. Strings only ever become text nodes, so the user's text cannot become markup.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const MAIN = document.querySelector("main");

// Children are nodes, text or lists of them. Null and false are left out.
function fill(node, ...children) {
  node.replaceChildren();
  for (const child of children.flat(Infinity)) if (child != null && child !== false) node.append(child);
  return node;
}

// An attribute that is a function listens for the event of its name.
function dressed(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  return fill(node, children);
}

const el = (tag, attributes = {}, ...children) => dressed(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  dressed(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const card = (title, ...children) => el("section", { class: "card" }, title && el("h2", {}, title), children);
const badge = (text, tone = "") => el("span", { class: `badge ${tone}` }, text);
const muted = (...children) => el("p", { class: "muted" }, children);
const figures = (pairs) =>
  el("dl", { class: "figures" },
    pairs.filter(Boolean).map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));

// Each column is {title, cell(row), number}. `attributes(row)` gives those of a <tr>.
function table(columns, rows, attributes = () => ({})) {
  const shown = columns.filter(Boolean);
  const cells = (tag, content) => shown.map((one) => el(tag, { class: one.number && "number" }, content(one)));
  return el("div", { class: "scroll", tabindex: 0 },
    el("table", {},
      el("thead", {}, el("tr", {}, cells("th", (one) => one.title))),
      el("tbody", {}, rows.map((row) => el("tr", attributes(row), cells("td", (one) => one.cell(row)))))));
}

// So many significant digits, but a whole part is never rounded.
function number(value, digits = 7) {
  if (value == null || Number.isNaN(value)) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-5)) return value.toExponential(digits - 1).replace(/\.?0+e/, "e");
  const rounding = size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (value || 0).toLocaleString("en-US", rounding);
}

const percent = (share, decimals = 1) => (share == null ? "–" : `${(100 * share).toFixed(decimals)}%`);

// Rounded up, so that a page never claims more than is proved.
function gap(share) {
  if (share == null) return "–";
  const decimals = share >= 0.01 ? 2 : 4, steps = 10 ** (decimals + 2);
  return share <= 0 ? "0%" : percent(Math.max(1, Math.ceil(share * steps - 1e-9)) / steps, decimals);
}

function duration(seconds) {
  if (seconds == null) return "–";
  if (seconds < 59.5) return `${seconds.toFixed(seconds < 1 ? 2 : seconds < 10 ? 1 : 0)} s`;
  const whole = Math.round(seconds), minutes = Math.floor(whole / 60);
  return minutes < 60 ? `${minutes} min ${whole % 60} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// About `count` round values from low to high.
function ticks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => 1.45 * factor * power >= rough) ?? 10);
  const first = Math.ceil(low / step), length = Math.min(Math.floor(high / step) - first + 1, 2 * count + 1);
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(14)));
}

// A chart that follows its width. `node.draw(plot)` replaces what it shows. A plot has the ranges `x` and `y`,
// `series` of {name, tone, points: [[x, y], ...]}, and may have `band`, `steps`, `whole`, `xLabel` and `yLabel`.
function lineChart(description) {
  const picture = svg("svg", { role: "img", "aria-label": description }), legend = el("div", { class: "row muted" });
  const node = el("div", { class: "chart" }, picture, legend);
  let plot = null;

  function paint() {
    const { width, height } = picture.getBoundingClientRect();
    if (!plot || !width) return;
    const { x: [x0, x1], y: [y0, y1], xLabel = number, yLabel = (y) => number(y, 10) } = plot;
    const levels = ticks(y0, y1, 5), top = 10, bottom = height - 26, right = width - 20;
    const left = 14 + 7.2 * Math.max(...levels.map((y) => yLabel(y).length));
    const X = (x) => left + ((x - x0) / (x1 - x0)) * (right - left);
    const Y = (y) => bottom - Math.max(-1, Math.min(2, (y - y0) / (y1 - y0))) * (bottom - top);
    const corners = (points) => points.flatMap(([x, y], i) =>
      [...(plot.steps && i ? [`${X(x)},${Y(points[i - 1][1])}`] : []), `${X(x)},${Y(y)}`]);
    const dots = (points) => (plot.steps ? points.slice(-1) : points).map(([x, y]) =>
      svg("circle", { cx: X(x), cy: Y(y), r: 3.5 }, svg("title", {}, `${xLabel(x)}: ${number(y)}`)));
    const [above, below] = plot.band ?? [[], []];
    fill(picture,
      levels.map((y) => [
        svg("line", { class: "grid", x1: left, x2: right, y1: Y(y), y2: Y(y) }),
        svg("text", { x: left - 8, y: Y(y) + 4, "text-anchor": "end" }, yLabel(y))]),
      ticks(x0, x1, Math.max(2, Math.floor((right - left) / (plot.whole ? 70 : 100))), plot.whole ? 1 : 0).map((x) =>
        svg("text", { x: X(x), y: height - 6, "text-anchor": "middle" }, xLabel(x))),
      // An inner <svg> clips what lies outside the ranges.
      svg("svg", { y: top - 5, width, height: bottom - top + 10, viewBox: `0 ${top - 5} ${width} ${bottom - top + 10}` },
        svg("polygon", { class: "band", points: [...corners(above), ...corners(below).reverse()].join(" ") }),
        plot.series.map(({ tone, points }) =>
          svg("g", { class: tone }, svg("polyline", { class: "series", points: corners(points).join(" ") }), dots(points)))));
  }

  node.draw = (next) => {
    plot = next;
    fill(legend, plot.series.map(({ name, tone }) => el("span", {}, el("span", { class: `swatch ${tone}` }), name)));
    paint();
  };
  new ResizeObserver(paint).observe(node);
  return node;
}

// Both bounds over time. Call `node.update(history)` with a list of {seconds, objective, lower_bound}.
function boundsChart(history = []) {
  const node = lineChart("The best clustering and the lower bound over time");
  node.update = (samples) => {
    const last = samples.at(-1) ?? { seconds: 0, objective: null, lower_bound: 0 };
    const found = samples.filter((one) => one.objective != null);
    // The first bound is zero, and a scale that showed it would hide how the gap closes.
    const best = last.objective ?? last.lower_bound;
    const near = samples.find((one) => one.lower_bound > 0.8 * best) ?? last;
    const span = Math.max(best - near.lower_bound, 2e-3 * best) || 1;
    const top = Math.min(Math.max(found[0]?.objective ?? best, best + span / 10), best + span);
    const [unit, name] = last.seconds > 7200 ? [3600, "h"] : last.seconds > 180 ? [60, "min"] : [1, "s"];
    const timed = (some, key) => some.map((one) => [one.seconds / unit, one[key]]);
    node.draw({
      x: [0, last.seconds / unit || 1],
      y: [Math.max(0, best - 1.25 * span), top + span / 20],
      xLabel: (x) => `${number(x, 4)} ${name}`,
      steps: true,
      band: [timed(found, "objective"), timed(found, "lower_bound")],
      series: [
        { name: `best clustering ${number(last.objective)}`, tone: "upper", points: timed(found, "objective") },
        { name: `lower bound ${number(last.lower_bound)}`, tone: "lower", points: timed(samples, "lower_bound") },
      ],
    });
  };
  node.update(history);
  return node;
}
