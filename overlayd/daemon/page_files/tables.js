// The tables of flows, topics, meshes, bounds, links and CPUs.

import { byId, choice, html, patch, svg } from "./dom.js";
import { sparkline } from "./history.js";
import { flowMatches, isHeldByBounds, linkMatches, meshMatches, topicMatches } from "./model.js";
import { boundPrice, level, limitPhrase, meshPhrase, messageRate, plural, price, rate, topicPhrase, units } from "./words.js";

// More rows would make each refresh slow. A search reaches the rest.
const MAX_ROWS = 500;
const MAX_INDENT = 8;

function row(kind, name, selected, ...cells) {
  const isSelected = selected?.kind === kind && selected.name === name;
  return html("tr", { "data-kind": kind, "data-name": name, "aria-current": isSelected }, ...cells);
}

function show(kind, found, total, toRow) {
  const shown = found.slice(0, MAX_ROWS);
  const hint = found.length > shown.length ? "; search for the rest" : "";
  byId(`${kind}-count`).textContent = shown.length < total ? `${shown.length} of ${total}${hint}` : total;
  patch(byId(plural(kind)), shown.map(toRow));
}

function use(part, tone) {
  const percent = Math.round(100 * part);
  const bar = svg("svg", { class: `bar ${tone}` }, svg("rect", { width: `${Math.min(percent, 100)}%`, height: "100%" }));
  return html("td", { class: "use" }, bar, `${percent}%`);
}

export function drawFlows({ model, history, selected, query }) {
  show("flow", model.ordered.filter((flow) => flowMatches(flow, query)), model.flows.size, (flow) => {
    const depth = flow.depth > MAX_INDENT ? `(${flow.depth}) ` : "└ ";
    const guide = flow.depth && !query ? "  ".repeat(Math.min(flow.depth, MAX_INDENT) - 1) + depth : "";
    const path = flow.stream === null && flow.from !== flow.to ? ` ${flow.from} → ${flow.to}` : "";
    const phrase = limitPhrase(flow);
    return row("flow", flow.name, selected,
      html("td", {}, html("span", { class: "guide" }, guide), choice("flow", flow.name), html("span", { class: "quiet" }, path)),
      html("td", { class: "number" }, rate(flow.rate)),
      html("td", { class: "spark" }, sparkline(history.of("flow", flow.name))),
      html("td", { title: phrase }, html("span", { class: `limit ${flow.limit.kind}` }, phrase)));
  });
}

export function drawLinks({ model, selected, query }) {
  const found = [...model.links.values()].filter((link) => linkMatches(link, query));
  // By the price as shown, so that noise does not shuffle the rows.
  found.sort((a, b) => price(b.price) - price(a.price));
  show("link", found, model.links.size, (link) => {
    const mark = link.measured ? [html("span", { class: "quiet", title: "Its capacity was measured" }, " measured")] : [];
    return row("link", link.name, selected,
      html("td", {}, choice("link", link.name), ...mark),
      use(link.load / link.capacity, isHeldByBounds(link) ? "bound" : link.price > 0 ? "link" : "parent"),
      html("td", { class: "number" }, rate(link.capacity)),
      html("td", { class: link.price > 0 ? "number" : "number quiet" }, price(link.price)));
  });
}

export function drawBounds({ model, selected, query }) {
  const found = model.bounds.filter((bound) => flowMatches(model.flows.get(bound.flow), query));
  show("bound", found, model.bounds.length, (bound) => row("flow", bound.flow, selected,
    html("td", {}, choice("flow", bound.flow), html("span", { class: "quiet" }, ` max_${bound.measure}`)),
    use(bound.worst / bound.limit, bound.isMissed ? "silent" : bound.price > 0 ? "bound" : "parent"),
    html("td", { class: "number" }, level(bound.measure, bound.limit)),
    html("td", { class: "number wide" }, boundPrice(bound.measure, bound.price))));
}

export function drawTopics({ model, selected, query }) {
  show("topic", [...model.topics.values()].filter((topic) => topicMatches(topic, query)), model.topics.size, (topic) => {
    const phrase = topicPhrase(topic);
    return row("topic", topic.name, selected,
      html("td", {}, choice("topic", topic.name), html("span", { class: "quiet" }, ` from ${topic.source}`)),
      html("td", { class: "number" }, messageRate(topic.rate)),
      html("td", { class: "number wide" }, `${units(topic.admitted)} of ${units(topic.consumers)}`),
      html("td", { title: phrase }, html("span", { class: `limit ${topic.limit.kind}` }, phrase)));
  });
}

export function drawMeshes({ model, selected, query }) {
  show("mesh", [...model.meshes.values()].filter((mesh) => meshMatches(mesh, query)), model.meshes.size, (mesh) => {
    const phrase = meshPhrase(mesh);
    const reached = mesh.receivers === null ? "–" : `${units(mesh.receivers - mesh.unreached.length)} of ${units(mesh.receivers)}`;
    return row("mesh", mesh.name, selected,
      html("td", {}, choice("mesh", mesh.name), html("span", { class: "quiet" }, ` from ${mesh.source}`)),
      html("td", { class: "number" }, rate(mesh.rate)),
      html("td", { class: "number wide" }, reached),
      html("td", { title: phrase }, html("span", { class: `limit ${mesh.limit.kind}` }, phrase)));
  });
}

export function drawCpus({ model, query }) {
  show("cpu", [...model.cpus].filter(([host]) => host.toLowerCase().includes(query)), model.cpus.size, ([host, cpu]) => html("tr", {},
    html("td", { title: host }, html("bdi", {}, host)),
    use(cpu.load / cpu.capacity, cpu.price > 0 ? "cpu" : "parent"),
    html("td", { class: "number" }, units(cpu.capacity)),
    html("td", { class: cpu.price > 0 ? "number" : "number quiet" }, price(cpu.price))));
}
