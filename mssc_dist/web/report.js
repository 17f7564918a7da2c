// The report: the verdict, the picture, the clusters and the bounds; and for a sweep, the choice of k.

const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const swatch = (colour) => el("span", { class: "swatch", style: `color: ${colour}` });
const numeric = (title, cell) => ({ title, cell, number: true });
const STOPS = { time_limit: "reached its time limit", node_limit: "reached its node limit", interrupted: "was interrupted" };

function statusBadge({ status, gap: share }) {
  if (status === "optimal") return badge(share > 1e-4 ? `Proved to within ${gap(share)}` : "Proved optimal", "good");
  return status === "infeasible" ? badge("Impossible", "bad") : badge("Not proved optimal", "warn");
}

function verdict(result) {
  const task = `split these ${counted(DATA.n, "row")} into ${counted(result.k, "cluster")}`;
  if (result.status === "infeasible") return `There is no way to ${task} that keeps to the rules.`;
  const stop = `The search ${STOPS[result.status]}`;
  if (result.objective == null) return `${stop} before it found a way to ${task} that keeps to the rules.`;
  if (result.status !== "optimal")
    return `${stop}. This is the best way that it found to ${task}. ${result.gap < 1
      ? `It proved that no other is more than ${gap(result.gap)} better.` : "It had not yet proved how good that is."}`;
  if (result.gap > 0) return `No way to ${task} is more than ${gap(result.gap)} better than this one. That is proved.`;
  return `No way to ${task} is better than this one. That is proved.`;
}

function verdictCard(result) {
  const { outliers, initial, outlets } = result, found = result.objective != null;
  const measure = `${DATA.weight ? "weighted " : ""}sum of squared distances from the rows to their centres`;
  const units = DATA.unit === "km" ? " in km², along straight lines" : DATA.unit && `, with each column in ${DATA.unit}`;
  const rules = [
    result.limits,
    outlets?.fixed_centers && counted(outlets.fixed_centers, "fixed centre"),
    outlets?.outliers && `up to ${counted(outlets.outliers, "row")} may stay out`,
    outlets?.outlier_distance != null && `a row may stay out at the cost of a distance of ${length(outlets.outlier_distance)}`,
    DATA.links && counted(DATA.links, "link") + " between rows",
  ].filter(Boolean);
  return card(null,
    el("div", { class: "row" }, statusBadge(result), el("p", { class: "verdict" }, verdict(result))),
    outliers && el("p", {}, `Left out: ${outliers.words}.`),
    initial && el("p", {}, `It is ${percent(initial.saving, 2)} better than the initial clustering, and moves ${counted(initial.moved, "row")}.`),
    found && figures([
      ["Rows", number(DATA.n) + (DATA.skipped ? ` (${number(DATA.skipped)} skipped)` : "")],
      ["Clusters", number(result.k)],
      ["Mean distance", length(result.mean_distance)],
      ["Greatest distance", length(result.max_distance)],
      ["Spread explained", percent(result.explained)],
      ["Time", duration(result.seconds)],
    ]),
    muted(`Better means a smaller ${measure}${units}.`, rules.length > 0 && ` Rules: ${rules.join("; ")}.`),
    DATA.notices.map((notice) => el("p", { class: "muted warn" }, `Note: ${notice}.`)));
}

function pictureCard(result, drawing) {
  const { view, points, coasts } = DATA, fixed = result.outlets?.fixed_centers ?? 0;
  const axes = view.kind === "projection" ? `${view.title}. ` : view.kind === "globe" ? "" : `Across: ${view.labels[0]}. Up: ${view.labels[1]}. `;
  const key = (mark, words) => el("span", {}, el("span", { class: `swatch ${mark}` }), words);
  return card(null, drawing,
    el("div", { class: "row muted" },
      key("lower", DATA.weight ? "row, sized by weight" : "row"),
      result.clusters.length > fixed && key("free", "centre"),
      fixed > 0 && key("fixed", "fixed centre"),
      result.outliers && key("out", "left out"),
      points.x.length < DATA.n &&
        el("strong", {}, `The picture shows a sample of ${number(points.x.length)} of the ${number(DATA.n)} rows. All figures count every row.`)),
    muted(axes, "Point at a row for its name. Drag to move; click and scroll, or pinch, to zoom. ", coasts && `${coasts.credit}; good to about 1 km.`));
}

function clustersCard(result, drawing) {
  const { clusters } = result, has = (key) => clusters.some((one) => one[key] != null && one[key] !== "");
  const label = (one) => [swatch(colourOf(result, one.cluster)), one.cluster, one.name && ` ${one.name}`, one.fixed && el("span", { class: "muted" }, " fixed")];
  const load = (one) => [number(one.load), one.max_load != null && ` of ${number(one.max_load)}`];
  function choose({ currentTarget: row }, one) {
    const isChosen = row.classList.toggle("chosen");
    for (const other of row.parentNode.children) if (other !== row) other.classList.remove("chosen");
    drawing.show(result, isChosen ? one.cluster : null);
  }
  return card("The clusters",
    table([
      { title: "Cluster", cell: label },
      numeric("Rows", (one) => number(one.size)),
      has("weight") && numeric("Weight", (one) => number(one.weight, 6)),
      has("load") && numeric("Load", load),
      has("load_share") && numeric("Full", (one) => percent(one.load_share)),
      numeric("Mean distance", (one) => length(one.mean_distance)),
      numeric("Greatest", (one) => length(one.max_distance)),
      numeric("Of objective", (one) => percent(one.objective_share)),
      ...(DATA.d <= 2 ? DATA.axes : []).map((axis, j) => numeric(axis, (one) => number(one.centre[j], DATA.unit === "km" ? 6 : 7))),
      { title: "Most typical", cell: (one) => rowName(one.typical_id, one.typical_row) },
      has("set_apart") && { title: "Set apart by", cell: (one) => one.set_apart },
    ], clusters, (one) => ({
      class: "choice", tabindex: 0, click: (event) => choose(event, one), keydown: (event) => event.key === "Enter" && choose(event, one),
    })),
    muted(
      clusters.length < result.k && `These are the first ${number(clusters.length)} of ${number(result.k)} clusters. `,
      `Distances are to the centre, ${DATA.unit === "km" ? "along the globe" : `in ${DATA.unit || "the table's units"}`}. `,
      "The most typical row is the nearest one. Click a cluster to find it in the picture."));
}

function contrastsCard(result) {
  const { columns, means, deviations } = result.contrasts;
  const cell = (label, j) => {
    const far = deviations[label][j], strength = Math.round(Math.min(55, 24 * Math.abs(far)));
    const style = `background: color-mix(in srgb, var(--${far > 0 ? "upper" : "lower"}) ${strength}%, transparent)`;
    return el("span", { class: "heat", style, title: `${far} standard deviations from the overall mean` }, number(means[label][j], 4));
  };
  const heading = (one) => [swatch(colourOf(result, one.cluster)), one.cluster];
  // The longer side runs down the page.
  const grid = columns.length >= result.clusters.length
    ? table([{ title: "Column", cell: (j) => columns[j] }, ...result.clusters.map((one) => numeric(heading(one), (j) => cell(one.cluster, j)))], [...columns.keys()])
    : table([{ title: "Cluster", cell: heading }, ...columns.map((name, j) => numeric(name, (one) => cell(one.cluster, j)))], result.clusters);
  grid.classList.add("contrasts");
  return card("What sets them apart", grid,
    muted("Each cluster's mean, in the table's units. Orange is above the mean of all rows, and blue below. ",
      columns.length < DATA.d && `These are the ${columns.length} of ${number(DATA.d)} columns that differ most.`));
}

function outliersCard({ outliers: { count, heaviest } }) {
  return card("Left out",
    table([
      { title: "Row", cell: (one) => rowName(one.id, one.row) },
      DATA.weight && numeric("Weight", (one) => number(one.weight)),
      numeric("To the nearest centre", (one) => length(one.distance)),
    ], heaviest),
    heaviest.length < count && muted(`These are the ${heaviest.length} ${DATA.weight ? "heaviest" : "farthest"} of ${number(count)}.`));
}

function boundsCard(result) {
  const history = result.history.map(([seconds, objective, lower_bound]) => ({ seconds, objective, lower_bound }));
  return card("The proof", boundsChart(history),
    muted("No clustering can get below the lower bound, so the best possible lies between the two lines. ",
      result.gap != null && `They end ${gap(result.gap)} apart, after ${counted(result.nodes, "node")} of the search.`));
}

function sweepCards(choose) {
  const { results, sweep } = DATA, ks = [results[0].k - 0.3, results.at(-1).k + 0.3];
  const curve = (value) => results.map((one, i) => [one.k, value(one, i)]).filter(([, y]) => y != null);
  const upper = curve((one) => one.objective), lower = curve((one) => (one.objective == null ? null : one.lower_bound));
  const scores = curve((_, i) => sweep.silhouettes[i]), highest = (points) => Math.max(0, ...points.map(([, y]) => y));
  const elbow = lineChart("The objective by k"), silhouette = lineChart("The silhouette by k");
  const common = { x: ks, whole: true, xLabel: (k) => `k = ${k}` };
  elbow.draw({ ...common, y: [0, 1.05 * highest(upper) || 1], band: [upper, lower], series: [
    { name: "lower bound", tone: "lower", points: lower }, { name: "best clustering", tone: "upper", points: upper }] });
  silhouette.draw({ ...common, y: [Math.min(0, ...scores.map(([, y]) => y)), 1.1 * highest(scores) || 1],
    series: [{ name: "silhouette", tone: "lower", points: scores }] });
  return [
    el("div", { class: "columns" },
      card("Objective by number of clusters", elbow, muted("More clusters fit better. Look for the k after which little is gained.")),
      card("Silhouette", silhouette, muted("Near 1, clusters are well apart; near 0, they touch. ",
        sweep.sample < DATA.n && `It is that of a sample of ${number(sweep.sample)} rows.`))),
    card("Each number of clusters",
      table([
        { title: "k", cell: (i) => el("button", { "aria-label": `Show k = ${results[i].k}` }, results[i].k) },
        { title: "Status", cell: (i) => statusBadge(results[i]) },
        numeric("Objective", (i) => number(results[i].objective)),
        numeric("Gap", (i) => gap(results[i].gap)),
        numeric("Explained", (i) => percent(results[i].explained)),
        numeric("Silhouette", (i) => sweep.silhouettes[i]?.toFixed(3) ?? "–"),
      ], [...results.keys()], (i) => ({ class: "choice k", click: () => choose(i) })),
      muted("Click a row to see that clustering below. At first it is the one with the highest silhouette.")),
  ];
}

function report() {
  const drawing = picture(), details = el("div", { class: "stack" });
  function choose(i) {
    const result = DATA.results[i];
    document.querySelectorAll("tr.k").forEach((row, j) => row.classList.toggle("chosen", i === j));
    fill(details,
      verdictCard(result),
      pictureCard(result, drawing),
      result.clusters.length > 0 && clustersCard(result, drawing),
      result.contrasts && contrastsCard(result),
      el("div", { class: "columns" }, result.outliers && outliersCard(result), result.status !== "infeasible" && boundsCard(result)));
    drawing.show(result);
  }
  const any = DATA.results.length > 0, scores = DATA.sweep ? DATA.sweep.silhouettes.map((one) => one ?? -2) : [0];
  fill(MAIN, el("h1", {}, DATA.title),
    any ? [DATA.sweep && sweepCards(choose), details] : card(null, "The sweep was interrupted before it had a result."),
    muted(`Made by mssc-dist ${DATA.version}. This page holds all that it shows, and uses no network.`));
  if (any) choose(scores.indexOf(Math.max(...scores)));
}

report();
