// The live page of a cluster's jobs. It asks its own server for them once a second.
"use strict";

const PHASES = {
  starting: "starting workers", waiting: "waiting for CPUs", compiling: "compiling kernels",
  solving: "solving", saving: "saving the result",
};
const PROVED = /^(\d+ )?(optimal|infeasible)$/;

const notice = el("p", { class: "bad", role: "status", hidden: "" });
const shown = el("div", { class: "stack" }), listed = el("div"), panels = new Map();
const secret = el("input", { type: "password", "aria-label": "Token", autocomplete: "off", size: 30,
  keydown: (event) => event.key === "Enter" && signIn() });
const signInCard = card("This page needs the cluster's token",
  muted("`mssc cluster status` names the file that holds it."),
  el("div", { class: "row" }, secret, el("button", { click: signIn }, "Show the jobs")));
signInCard.hidden = true;
fill(MAIN, el("h1", {}, el("a", { href: "#", style: "color: inherit; text-decoration: none" }, "mssc jobs")),
  notice, signInCard, shown, listed);

function signIn() {
  sessionStorage.setItem("token", secret.value.replace(/[^!-~]/g, ""));
  secret.value = "";
  refresh();
}

// Only a proof is green: a job that ran out of time has succeeded too.
function statusBadges(status) {
  const tone = (part) => (PROVED.test(part) ? "good" : /error/.test(part) ? "bad" : /running|queued/.test(part) ? "" : "warn");
  return (status ?? "").split(", ").filter(Boolean).map((part) => [badge(part.replace("_", " "), tone(part)), " "]);
}

function outcome(job) {
  if (job.state === "failed") return badge("failed", "bad");
  if (job.phase) return [badge(PHASES[job.phase] ?? job.phase), " ", statusBadges(job.status)];
  return job.status ? statusBadges(job.status) : badge(job.state, "warn");
}

// A table is replaced only when it has changed, and keeps its place.
function show(holder, rows, draw) {
  const content = JSON.stringify(rows), { scrollTop = 0, scrollLeft = 0 } = holder.querySelector(".scroll") ?? {};
  if (holder.content === content) return;
  holder.content = content;
  fill(holder, draw(rows)).querySelector(".scroll")?.scrollTo(scrollLeft, scrollTop);
}

const numeric = (title, cell) => ({ title, cell, number: true });

const caseTable = (cases) => cases.length > 0 && table([
  { title: "instance", cell: (one) => one.instance },
  numeric("n", (one) => number(one.n)), numeric("k", (one) => number(one.k)),
  { title: "status", cell: (one) => [statusBadges(one.status), one.error] },
  numeric("objective", (one) => number(one.objective)), numeric("bound", (one) => number(one.lower_bound)),
  numeric("gap", (one) => gap(one.gap)), numeric("nodes", (one) => number(one.nodes)),
  numeric("time", (one) => duration(one.seconds)),
], cases);

const jobTable = (jobs) => card("All jobs", jobs.length === 0 ? muted("There is none yet. `mssc submit` starts one.") : table([
  { title: "name", cell: (job) => el("a", { href: `#${job.id}` }, job.name || job.id) },
  { title: "k", cell: (job) => job.k }, { title: "status", cell: outcome },
  numeric("gap", (job) => gap(job.gap)), numeric("nodes", (job) => number(job.nodes)),
  numeric("time", (job) => duration(job.seconds)), numeric("left", (job) => duration(job.time_left)),
  { title: "started", cell: (job) => (job.started ? new Date(1000 * job.started).toLocaleString() : "–") },
  { title: "job", cell: (job) => job.id },
], jobs));

function panelFor(job) {
  if (!panels.has(job.id)) {
    const parts = { head: el("div", { class: "stack" }), chart: boundsChart(), cases: el("div") };
    panels.set(job.id, { ...parts, node: card(null, Object.values(parts)) });
  }
  const { head, chart, cases, node } = panels.get(job.id), many = job.cases.length > 0;
  show(head, job, () => [
    el("div", { class: "row" }, el("h2", {}, `${job.name}, k = ${job.k}`), outcome(job), muted(job.id)),
    job.error && el("p", { class: "bad" }, job.error),
    job.seconds != null && figures([
      !many && ["best clustering", number(job.objective)], !many && ["lower bound", number(job.lower_bound)],
      [many ? "largest gap" : "gap", gap(job.gap)],
      ["nodes", number(job.nodes) + (job.open_nodes ? ` (+${number(job.open_nodes)} open)` : "")],
      job.phase && ["workers", number(job.workers)], ["time solving", duration(job.seconds)],
      job.time_left != null && ["time left, at most", duration(job.time_left)],
    ]),
    many && job.history.length > 0 && muted(`The bounds of ${job.current}`),
  ]);
  chart.hidden = !job.history.some((now) => now.objective != null);
  chart.update(job.history);
  show(cases, job.cases, caseTable);
  return node;
}

function tell(text) {
  notice.hidden = !text;
  fill(notice, text);
}

async function refresh() {
  const token = sessionStorage.getItem("token");
  try {
    const reply = await fetch(`jobs?job=${encodeURIComponent(location.hash.slice(1))}`,
      { headers: token ? { Authorization: `Bearer ${token}` } : {} });
    const refused = reply.status === 401;
    signInCard.hidden = !refused;
    shown.hidden = listed.hidden = refused;
    if (!reply.ok) return tell(refused ? token && "The cluster refused that token." : await reply.text());
    const news = await reply.json(), nodes = news.shown.map(panelFor);
    if (nodes.length !== shown.children.length || nodes.some((node, i) => node !== shown.children[i])) fill(shown, nodes);
    show(listed, news.jobs, jobTable);
    tell(null);
  } catch (error) {
    if (!(error instanceof TypeError && /fetch|load/i.test(error.message))) throw error;
    tell("The cluster does not answer. This is the last that it told.");
  }
}

addEventListener("hashchange", () => refresh().then(() => scrollTo(0, 0)));
(async () => {
  for (;;) {
    if (!document.hidden) await refresh();
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
})();
