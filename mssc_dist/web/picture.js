// Points and centres on a canvas that zooms, and names what is under the pointer.

const EARTH_KM = 6371.0088;
const rowName = (name, row) => name || (row == null ? "–" : `row ${number(row)}`);
const clusterName = (cluster, label) => `Cluster ${label}${cluster?.name ? ` (${cluster.name})` : ""}`;
const colourOf = (result, label) => DATA.palette[result.clusters[label]?.colour ?? label % DATA.palette.length];
const length = (value) => (value == null ? "–" : number(value, 3) + (DATA.symbol && ` ${DATA.symbol}`));
const wrapped = (longitude) => ((((longitude + 180) % 360) + 360) % 360) - 180;

// The convex hull of [x, y] pairs, by Andrew's two chains.
function hull(places) {
  places.sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  const turn = (a, b, c) => (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]);
  return [places, [...places].reverse()].flatMap((side) => {
    const chain = [];
    for (const place of side) {
      while (chain.length > 1 && turn(chain.at(-2), chain.at(-1), place) <= 0) chain.pop();
      chain.push(place);
    }
    return chain.slice(0, -1);
  });
}

// Land that spans the date line comes in two parts. A shore leaves out the cut between them.
function coastPath(lines, isShore = false) {
  const path = new Path2D(), { low, step } = DATA.coasts;
  for (const steps of lines)
    for (let i = 0, x = 0, y = 0; i < steps.length; i += 2) {
      const isCut = isShore && steps[i] === 0 && Math.abs(wrapped(low[0] + x * step)) > 180 - step;
      path[i && !isCut ? "lineTo" : "moveTo"]((x += steps[i]), (y += steps[i + 1]));
    }
  return path;
}

// `node.show(result, label)` draws a result, with one cluster standing out unless `label` is null.
function picture() {
  const { view, points, coasts } = DATA, count = points.x.length, isGlobe = view.kind === "globe";
  const canvas = el("canvas", { tabindex: 0, role: "img", "aria-label": "The rows, coloured by cluster" });
  const tip = el("div", { class: "tip", role: "status", hidden: true }), pen = canvas.getContext("2d");
  const paths = coasts && [coastPath(coasts.land), coastPath(coasts.provinces), coastPath(coasts.borders), coastPath(coasts.land, isGlobe)];
  const mean = points.weight ? points.weight.reduce((sum, one) => sum + one, 0) / count || 1 : 1;
  const base = Math.min(4.5, Math.max(1, 75 / Math.sqrt(count)));
  let result = null, chosen = null, hulls = [], ys = points.y, centreYs = [], pointed = -1, waiting = false;
  let width = 0, height = 0, zoom = 1, middle = null, unit = [1, 1], low = view.low, high = view.high;

  const X = (x) => width / 2 + (x - middle[0]) * unit[0] * zoom;
  const Y = (y) => height / 2 - (y - middle[1]) * unit[1] * zoom;
  const placeAt = (x, y) => [middle[0] + (x - width / 2) / unit[0] / zoom, middle[1] - (y - height / 2) / unit[1] / zoom];
  const radius = (i) =>
    Math.min(5, base * Math.max(1, zoom) ** 0.3) * Math.min(4, Math.max(0.6, Math.sqrt((points.weight?.[i] ?? 1) / mean)));

  function measure() {
    ({ width, height } = canvas.getBoundingClientRect());
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const fits = [width - 60, height - 60].map((room, axis) => room / (high[axis] - low[axis]));
    const across = Math.min(fits[0], view.aspect ? fits[1] / view.aspect : Infinity);
    unit[0] = Number.isFinite(across) ? across : width / (coasts ? (coasts.high[0] - coasts.low[0]) / 3 : 2);
    unit[1] = view.aspect ? unit[0] * view.aspect : fits[1];
    middle ??= [0, 1].map((axis) => (low[axis] + high[axis]) / 2);
    paint();
  }

  function repaint() {
    if (!waiting) requestAnimationFrame(() => ((waiting = false), paint()));
    waiting = true;
  }

  function paint() {
    if (!result || !width) return;
    const style = getComputedStyle(canvas), colour = (name) => style.getPropertyValue(`--${name}`);
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    pen.font = "12px system-ui, sans-serif";
    pen.lineJoin = "round";
    const caption = (text, x, y, align, tone = "muted") => {
      Object.assign(pen, { textAlign: align, lineWidth: 3, strokeStyle: colour("card"), fillStyle: colour(tone) });
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    };
    if (coasts) paintCoasts(colour);
    const captions = paintGrid(colour);
    paintPoints(colour);
    for (const words of captions) caption(...words);
    paintCentres(colour, caption);
    if (isGlobe) paintScale(colour, caption);
  }

  function paintCoasts(colour) {
    const [x, y] = [X(coasts.low[0]), Y(coasts.low[1])], [across, up] = unit.map((one) => one * zoom * coasts.step);
    const placed = paths.map((path) => {
      const copy = new Path2D();
      copy.addPath(path, new DOMMatrix([across, 0, 0, -up, x, y]));
      return copy;
    });
    pen.save();
    pen.beginPath();
    pen.rect(x + 2, y - 2, X(coasts.high[0]) - x - 4, Y(coasts.high[1]) - y + 4);
    pen.clip();
    pen.fillStyle = colour("sea");
    pen.fill();
    pen.fillStyle = colour("land");
    pen.fill(placed[0], "evenodd");
    for (const [path, lineWidth, tone] of [[placed[1], 0.35, "border"], [placed[2], 1, "border"], [placed[3], 0.6, "shore"]]) {
      Object.assign(pen, { lineWidth, strokeStyle: colour(tone) });
      pen.stroke(path);
    }
    pen.restore();
  }

  // Returns the captions, which go over the points.
  function paintGrid(colour) {
    const [left, top] = placeAt(0, 0), [right, bottom] = placeAt(width, height);
    const degrees = (value, sides) =>
      `${number(Math.abs(value), 9)}°${value % 180 ? sides[Number(value < 0)] : ""}`;
    const xs = ticks(left, right, Math.ceil(width / 170)).filter((x) => X(x) > 45 && X(x) < width - 25);
    const levels = ticks(bottom, top, 5, view.kind === "line" ? 1 : 0)
      .filter((y) => Y(y) > 15 && Y(y) < height - 25 && !(isGlobe && Math.abs(y) > 90));
    Object.assign(pen, { strokeStyle: colour("muted"), lineWidth: 1, globalAlpha: 0.08 });
    pen.beginPath();
    for (const x of xs) pen.rect(X(x), -2, 0, height + 4);
    for (const y of levels) pen.rect(-2, Y(y), width + 4, 0);
    pen.stroke();
    pen.globalAlpha = 1;
    return [
      ...xs.map((x) => [isGlobe ? degrees(wrapped(x), "EW") : number(x, 12), X(x), height - 6, "center"]),
      ...levels.map((y) => [isGlobe ? degrees(y, "NS") : number(y, 12), 5, Y(y) - 3, "left"]),
    ];
  }

  function paintPoints(colour) {
    const faded = (label) => chosen != null && label !== chosen;
    pen.lineWidth = 1;
    hulls.forEach((corners, label) => {
      pen.fillStyle = pen.strokeStyle = colourOf(result, label);
      pen.beginPath();
      for (const [x, y] of corners) pen.lineTo(X(x), Y(y));
      pen.closePath();
      pen.globalAlpha = faded(label) ? 0.03 : 0.11;
      pen.fill();
      pen.globalAlpha *= 3;
      pen.stroke();
    });
    const grey = colour("muted");
    pen.strokeStyle = colour("ink");
    pen.lineWidth = 1.3;
    for (let i = 0; i < count; i++) {
      const x = X(points.x[i]), y = Y(ys[i]), label = result.labels?.[i], size = radius(i);
      if (x < -20 || x > width + 20 || y < -20 || y > height + 20) continue;
      pen.globalAlpha = faded(label) ? 0.12 : 0.8;
      if (label !== -1) pen.fillStyle = label == null ? grey : colourOf(result, label);
      if (label !== -1 && size < 1.5) {
        pen.fillRect(x - size, y - size, 2 * size, 2 * size); // much quicker than a disc
        continue;
      }
      pen.beginPath();
      pen.arc(x, y, label === -1 ? Math.max(size, 3.5) : size, 0, 2 * Math.PI);
      label === -1 ? pen.stroke() : pen.fill();
    }
    pen.globalAlpha = 1;
  }

  // Names are left out where they would overlap, and appear on zooming in.
  function paintCentres(colour, caption) {
    const size = result.clusters.length > 40 * zoom ? 3.5 : 6, taken = [];
    const places = result.clusters.map((_, label) => [X(result.centres.x[label]), Y(centreYs[label])]);
    pen.font = "600 12px system-ui, sans-serif";
    Object.assign(pen, { fillStyle: colour("ink"), strokeStyle: colour("card"), lineWidth: 1.5 });
    places.forEach(([x, y], label) => {
      pen.beginPath();
      if (result.clusters[label].fixed) pen.rect(x - size, y - size, 2 * size, 2 * size);
      else for (const [dx, dy] of [[0, 1], [1, 0], [0, -1], [-1, 0]]) pen.lineTo(x + 1.3 * size * dx, y + 1.3 * size * dy);
      pen.closePath();
      pen.fill();
      pen.stroke();
    });
    places.forEach(([x, y], label) => {
      const text = `${label} ${result.clusters[label].name?.slice(0, 24) ?? ""}`, end = x + 16 + pen.measureText(text).width;
      if (x < 0 || x > width || y < 0 || y > height) return;
      if (label !== chosen && taken.some(([from, to, level]) => x < to && from < end && Math.abs(y - level) < 15)) return;
      taken.push([x, end, y]);
      caption(text, x + size + 3, y - size + 1, "left", "ink");
    });
    pen.font = "12px system-ui, sans-serif";
  }

  // True along a meridian, anywhere on the map.
  function paintScale(colour, caption) {
    const pixels = (unit[1] * zoom * 180) / Math.PI / EARTH_KM, km = ticks(0, 120 / pixels, 2)[1];
    pen.fillStyle = colour("ink");
    pen.fillRect(width - 14, height - 30 - km * pixels, 2, km * pixels);
    for (const end of [0, km * pixels]) pen.fillRect(width - 18, height - 31 - end, 6, 1.5);
    caption(km < 1 ? `${number(1000 * km)} m` : `${number(km)} km`, width - 21, height - 27 - (km * pixels) / 2, "right", "ink");
  }

  function point(x, y) {
    let nearest = 14;
    pointed = -1;
    for (let i = 0; i < count; i++) {
      const apart = Math.hypot(X(points.x[i]) - x, Y(ys[i]) - y);
      if (apart < nearest || (pointed < 0 && apart < radius(i))) [nearest, pointed] = [apart, i];
    }
    const centre = result.clusters.findIndex((_, label) =>
      Math.hypot(X(result.centres.x[label]) - x, Y(centreYs[label]) - y) < Math.min(nearest - 0.5, 8));
    const lines = centre >= 0 ? aboutCentre(centre) : pointed >= 0 ? aboutPoint(pointed) : [];
    tip.hidden = !lines.length;
    fill(tip, lines.filter(Boolean).map((line, i) => el(i ? "div" : "strong", {}, line)));
    tip.style.left = `${Math.max(0, x + 14 + tip.offsetWidth > width ? x - 14 - tip.offsetWidth : x + 14)}px`;
    tip.style.top = `${Math.max(0, y + 14 + tip.offsetHeight > height ? y - 14 - tip.offsetHeight : y + 14)}px`;
  }

  const aboutCentre = (label) => [`Centre of c${clusterName(result.clusters[label], label).slice(1)}`,
    `${number(result.clusters[label].size)} rows`];

  function aboutPoint(i) {
    const label = result.labels?.[i], far = length(result.distances?.[i]);
    const place = isGlobe ? `${number(points.y[i])}, ${number(wrapped(points.x[i]))}`
      : [points.x[i], points.y[i]].slice(0, DATA.d).map((value, j) => `${DATA.axes[j]} ${number(value)}`).join(", ");
    return [
      rowName(points.name?.[i], points.row[i]),
      label === -1 ? `Left out, ${far} from the nearest centre`
        : label != null && `${clusterName(result.clusters[label], label)}, ${far} from its centre`,
      points.weight && `Weight ${number(points.weight[i])}`,
      view.kind !== "projection" && place,
    ];
  }

  function move(dx, dy, factor = 1, x = width / 2, y = height / 2) {
    const before = placeAt(x - dx, y - dy);
    zoom = Math.min(1e5, Math.max(0.5, zoom * factor));
    const after = placeAt(x, y);
    middle = middle.map((value, axis) => value + before[axis] - after[axis]);
    tip.hidden = true;
    repaint();
  }

  function reset() {
    [zoom, middle] = [1, null];
    measure();
  }

  const fingers = new Map();
  const spread = () => {
    const [a, b] = fingers.values();
    return b ? Math.hypot(a[0] - b[0], a[1] - b[1]) || 1 : 1;
  };
  const KEYS = { "+": [0, 0, 2], "=": [0, 0, 2], "-": [0, 0, 0.5], ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
  dressed(canvas, {
    pointerdown(event) {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
      point(event.offsetX, event.offsetY);
    },
    pointermove({ pointerId, offsetX: x, offsetY: y }) {
      if (!fingers.has(pointerId)) return point(x, y);
      const [x0, y0] = fingers.get(pointerId), before = spread();
      if (Math.hypot(x - x0, y - y0) < 2) return;
      fingers.set(pointerId, [x, y]);
      move((x - x0) / fingers.size, (y - y0) / fingers.size, spread() / before, x, y);
    },
    pointerup: (event) => fingers.delete(event.pointerId),
    pointercancel: (event) => fingers.delete(event.pointerId),
    pointerleave: (event) => (tip.hidden ||= event.pointerType === "mouse"),
    dblclick: (event) => move(0, 0, 2, event.offsetX, event.offsetY),
    // The wheel scrolls the page until the picture is clicked. A touchpad's pinch comes with Ctrl.
    wheel(event) {
      if (!event.ctrlKey && document.activeElement !== canvas) return;
      event.preventDefault();
      move(0, 0, 2 ** Math.max(-1, Math.min(1, -event.deltaY / (event.ctrlKey ? 60 : 250))), event.offsetX, event.offsetY);
    },
    keydown(event) {
      if (!KEYS[event.key] || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      move(...KEYS[event.key]);
    },
  }, []);

  const button = (text, name, click) => el("button", { "aria-label": name, title: name, click }, text);
  const node = el("div", { class: "picture" }, canvas, tip,
    el("div", { class: "controls" },
      button("+", "Zoom in", () => move(0, 0, 2)), button("−", "Zoom out", () => move(0, 0, 0.5)), button("All", "Show all", reset)));

  node.show = (next, label = null) => {
    chosen = label;
    if (next === result) return repaint();
    result = next;
    centreYs = result.centres?.y;
    const members = [];
    if (view.kind === "line") {
      // Each cluster gets a band, within which rows are scattered so that they hide one another less.
      ys = points.x.map((_, i) => (result.labels?.[i] ?? 0) + 0.6 * (((i * 0.618034) % 1) - 0.5));
      centreYs = result.clusters.map((_, j) => j);
      [low, high, middle, zoom] = [[low[0], result.outliers ? -1.3 : -0.3], [high[0], result.k - 0.7], null, 1];
    } else if (view.kind !== "projection") {
      result.labels?.forEach((j, i) => j >= 0 && (members[j] ??= []).push([points.x[i], ys[i]]));
    }
    // Around a pole, or half round the globe, an outline on the map would take in other clusters' rows.
    const whole = (corners) => !isGlobe || corners.every(([x]) => x - corners[0][0] < 180);
    hulls = members.map(hull).map((corners) => (whole(corners) ? corners : []));
    measure();
  };
  new ResizeObserver(measure).observe(canvas);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", repaint);
  return node;
}
