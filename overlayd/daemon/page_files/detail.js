// The panel about the selected flow, link, topic or mesh.

import { byId, choice, choices, facts, html, patch } from "./dom.js";
import { chart } from "./history.js";
import { aboutMesh } from "./mesh.js";
import { causeOf, isHeldByBounds } from "./model.js";
import { aboutTopic } from "./topic.js";
import { boundPrice, count, level, listed, plural, price, rate } from "./words.js";

const MAX_SHARERS = 8;

export function drawDetail({ model, history, selected }) {
  let parts = [html("p", { class: "quiet" }, "Select a flow, link, topic or mesh to see what limits it, and its history.")];
  if (selected) {
    const item = model[plural(selected.kind)].get(selected.name);
    const body = item
      ? { flow: aboutFlow, link: aboutLink, topic: aboutTopic, mesh: aboutMesh }[selected.kind](item, history.of(selected.kind, selected.name), model)
      : [html("p", { class: "quiet" }, `This ${selected.kind} is no longer reported.`)];
    parts = [html("h2", {}, html("bdi", {}, selected.name), html("span", {}, selected.kind)), ...body];
  }
  patch(byId("detail"), parts);
}

function aboutFlow(flow, samples, model) {
  const cause = causeOf(flow);
  const lead = cause === flow ? ["It "] : ["It is held back by ", choice("flow", cause.name), " above it, which "];
  const link = ["link", "bound", "min_rate"].includes(cause.limit.kind) && model.links.get(cause.limit.links[0]);
  return [
    html("p", {}, ...lead, ...reason(cause)),
    ...model.bounds.filter((bound) => bound.flow === flow.name || isBlamed(bound, cause)).map((bound) => aboutBound(bound, flow)),
    facts({
      Rate: rate(flow.rate),
      Delivered: flow.delivered === null ? null : rate(flow.delivered),
      Wanted: rate(flow.wanted),
      Minimum: flow.min_rate ? rate(flow.min_rate) : null,
      Weight: String(flow.weight),
      "Link price": price(flow.price),
      "Relay price": flow.parent === null ? null : price(flow.relay_price),
    }),
    chart(samples, ["rate", "delivered"], rate),
    ...(link ? sharers(link, model) : []),
  ];
}

const isBlamed = (bound, { limit }) => limit.bounds?.some(({ flow, measure }) => flow === bound.flow && measure === bound.measure);

function aboutBound(bound, viewer) {
  const { measure } = bound;
  const whose = bound.flow === viewer.name ? [`Its max_${measure}`] : [`The max_${measure} of `, choice("flow", bound.flow)];
  if (bound.conflict !== null) return html("p", {}, ...whose, ` cannot be kept: ${bound.conflict}.`);
  const measured = bound.measured === null ? "" : `, and ${level(measure, bound.measured)} is measured`;
  const worth = bound.price > 0 ? ` Loosening it would gain the overlay ${boundPrice(measure, bound.price)}.` : "";
  return html("p", {}, ...whose, ` is ${level(measure, bound.limit)}. The model gives ${level(measure, bound.level)}${measured}.${worth}`);
}

function reason({ limit, wanted }) {
  const links = [`the ${limit.bounds ? "" : "full "}link${limit.links.length > 1 ? "s" : ""} `, ...choices("link", limit.links)];
  switch (limit.kind) {
    case "link": {
      const extra = limit.for_children.length ? " That rate includes extra for the sake of the flows it feeds." : "";
      return ["is limited by ", ...links, `.${extra}`];
    }
    case "bound": return ["is limited by a bound: more load on ", ...links, " would lengthen the queues."];
    case "min_rate": return [`is held up by a minimum of ${rate(limit.rate)} on `, ...links, "."];
    case "max_rate": return [`is at its max_rate of ${rate(limit.rate)}.`];
    case "demand": return [`has room to spare: the publisher asks for only ${rate(limit.rate)}.`];
    case "silent": return [`gets no answer from ${listed(limit.hosts)}.`];
    case "parent": return [`is limited by its parent ${limit.flow}, of which there is no report.`];
    case "unknown": return [`pays for a full link, but there is no report of ${listed(limit.unreported)}.`];
    default: return [`has not settled, and wants ${rate(wanted)}.`];
  }
}

function aboutLink(link, samples, model) {
  let worth = ["It has no price: more capacity here alone would gain nothing."];
  if (isHeldByBounds(link)) {
    const flows = [...new Set(link.bounds.map((bound) => bound.flow))].slice(0, MAX_SHARERS);
    worth = ["It is not full. Its price is what more load would cost the bounds of ", ...choices("flow", flows), "."];
  } else if (link.price > 0) {
    worth = [`It is full. Each Mbit/s added would gain the overlay ${price(link.price)} in utility.`];
  }
  return [
    html("p", {}, ...worth),
    facts({
      Load: rate(link.load),
      [link.measured ? "Measured capacity" : "Capacity"]: rate(link.capacity),
      "Bounds allow": link.bounds ? rate(link.effective_capacity) : null,
      Price: price(link.price),
      Delegate: link.delegate,
    }),
    chart(samples, ["load"], rate),
    chart(samples, ["price"], price),
    ...sharers(link, model),
  ];
}

function sharers(link, model) {
  const topics = Object.entries(link.topics ?? {}).map(([name, bits]) => [name, bits, "topic"]);
  const meshes = Object.entries(link.meshes ?? {}).map(([name, bits]) => [name, bits, "mesh"]);
  const flows = link.flows.map((name) => [name, model.flows.get(name)?.rate, "flow"]);
  const rates = [...flows, ...topics, ...meshes].sort((a, b) => (b[1] ?? 0) - (a[1] ?? 0));
  const items = rates.slice(0, MAX_SHARERS).map(([name, bits, kind]) => html("li", {}, choice(kind, name), html("span", {}, rate(bits))));
  if (rates.length > MAX_SHARERS) items.push(html("li", { class: "quiet" }, `and ${rates.length - MAX_SHARERS} more`));
  const users = [flows, topics, meshes].filter((some) => some.length).map((some) => count(some.length, some[0][2])).join(" and ") || "Nothing";
  return [html("h3", {}, `${users} on ${link.name}`), html("ul", {}, ...items)];
}
