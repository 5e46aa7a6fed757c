// Everything that comes from the gateway is set as text, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const figure = (n) => n.toLocaleString("en");
const cards = new Map();
let routes = [];
let shownReloads = -1;

function element(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

function fill(table, rows) {
  const key = JSON.stringify(rows);
  if (table.shown === key) return; // leaves a selection in place
  table.shown = key;
  table.tBodies[0].replaceChildren(...rows.map((cells) => {
    const row = document.createElement("tr");
    row.append(...cells.map((cell) => element("td", cell)));
    return row;
  }));
}

function badge(node, text, bad) {
  node.textContent = text;
  node.classList.toggle("bad", bad);
}

// draw stacks the seconds of history, each a list of passed, delayed, refused
// and, of the passed, how many a dry run would have refused.
function draw(card, history) {
  const span = Math.max(60, history.length);
  const peak = history.reduce((most, p) => Math.max(most, p[0] + p[1] + p[2]), 1);
  const tops = {
    passed: (p) => p[0] - p[3],
    delayed: (p) => p[0] - p[3] + p[1],
    dry: (p) => p[0] + p[1],
    refused: (p) => p[0] + p[1] + p[2],
  };
  const x = (i) => ((span - history.length + i) * 300 / span).toFixed(2);
  for (const [name, top] of Object.entries(tops)) {
    const steps = history.map((p, i) => `V${(100 - 100 * top(p) / peak).toFixed(2)}H${x(i + 1)}`);
    card.querySelector(`path.${name}`).setAttribute("d", `M${x(0)} 100${steps.join("")}V100Z`);
  }
  card.querySelector(".peak").textContent = `${figure(peak)} a second`;
  card.querySelector(".since").textContent = span < 120 ? `${span} s ago` : `${Math.round(span / 60)} min ago`;
}

function showPolicy(policy) {
  if (!cards.has(policy.name)) cards.set(policy.name, byId("policy").content.firstElementChild.cloneNode(true));
  const card = cards.get(policy.name);
  card.querySelector("h2").textContent = policy.name;
  card.querySelector(".provider").textContent = policy.provider;
  card.querySelector(".limits").replaceChildren(...policy.limits.map((limit) => element("li", limit)));
  const store = card.querySelector(".store");
  store.hidden = !policy.store;
  badge(store, `Redis ${policy.store} is ${policy.storeDown ? "down" : "up"}`, policy.storeDown);
  for (const cell of card.querySelectorAll("dd")) {
    const value = policy[cell.dataset.figure] ?? policy.totals[cell.dataset.figure];
    cell.textContent = figure(value);
    cell.parentElement.hidden = value === 0 && cell.parentElement.classList.contains("optional");
  }
  draw(card, policy.history);
  const clients = card.querySelector(".clients");
  clients.hidden = policy.clients.length === 0;
  fill(clients, policy.clients.map((c) => [c.id || c.key, c.network, figure(c.refused)]));
  return card;
}

function showUpstreams(upstreams) {
  byId("upstreams").hidden = upstreams.length === 0;
  fill(byId("instances"), upstreams.flatMap((upstream) => upstream.instances.map((instance) => [
    instance.host,
    instance.healthy ? "healthy" : "down",
    figure(instance.inFlight),
    `${figure(upstream.inFlight)} of ${figure(upstream.maxInFlight)}`,
  ])));
}

function showRoutes() {
  const most = 100;
  const wanted = byId("filter").value.toLowerCase();
  const rows = routes
    .map((r) => [`${r.method} ${r.path}${r.subpaths ? " and below" : ""}`, r.policies.join(" → ") || "none", r.target])
    .filter((cells) => cells.join(" ").toLowerCase().includes(wanted));
  fill(byId("routes"), rows.slice(0, most));
  byId("filter").hidden = routes.length <= 10;
  byId("more").hidden = rows.length <= most;
  byId("more").textContent = `${figure(rows.length - most)} more; use the filter.`;
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function refresh() {
  try {
    const state = await get("page/state");
    if (state.reloads !== shownReloads) {
      routes = await get("page/routes");
      shownReloads = state.reloads;
      showRoutes();
    }
    byId("title").textContent = state.title;
    badge(byId("status"), state.ready ? "serving" : "draining", !state.ready);
    byId("notice").hidden = state.problems === 0;
    byId("notice").textContent = "The last reload failed, so the spec from before is still serving. The gateway's log says why.";
    showUpstreams(state.upstreams);
    const shown = state.policies.map(showPolicy);
    const list = byId("policies");
    if (shown.length !== list.children.length || shown.some((card, i) => card !== list.children[i])) list.replaceChildren(...shown);
  } catch {
    shownReloads = -1;
    badge(byId("status"), "no answer: these figures are old", true);
  }
  setTimeout(refresh, 1000);
}

byId("filter").addEventListener("input", showRoutes);
refresh();
