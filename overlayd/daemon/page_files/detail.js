// The panel about the selected flow or link.

import { byId, choice, html, patch } from "./dom.js";
import { chart } from "./history.js";
import { causeOf } from "./model.js";
import { count, listed, price, rate } from "./words.js";

const MAX_SHARERS = 8;

export function drawDetail({ model, history, selected }) {
  let parts = [html("p", { class: "quiet" }, "Select a flow or a link to see what limits it, and its history.")];
  if (selected) {
    const isFlow = selected.kind === "flow";
    const item = (isFlow ? model.flows : model.links).get(selected.name);
    const body = item
      ? (isFlow ? aboutFlow : aboutLink)(item, history.of(selected.kind, selected.name), model)
      : [html("p", { class: "quiet" }, `This ${selected.kind} is no longer reported.`)];
    parts = [html("h2", {}, html("bdi", {}, selected.name), html("span", {}, selected.kind)), ...body];
  }
  patch(byId("detail"), parts);
}

function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value != null);
  return html("dl", {}, ...known.map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value))));
}

const choices = (kind, names) => names.flatMap((name, position) => [position ? ", " : "", choice(kind, name)]);

function aboutFlow(flow, samples, model) {
  const cause = causeOf(flow);
  const lead = cause === flow ? ["It "] : ["It is held back by ", choice("flow", cause.name), " above it, which "];
  const link = ["link", "min_rate"].includes(cause.limit.kind) && model.links.get(cause.limit.links[0]);
  return [
    html("p", {}, ...lead, ...reason(cause)),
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

function reason({ limit, wanted }) {
  const links = [`the full link${limit.links.length > 1 ? "s" : ""} `, ...choices("link", limit.links)];
  switch (limit.kind) {
    case "link": {
      const extra = limit.for_children.length ? " That rate includes extra for the sake of the flows it feeds." : "";
      return ["is limited by ", ...links, `.${extra}`];
    }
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
  const worth = link.price > 0
    ? `It is full. Each Mbit/s added would gain the overlay ${price(link.price)} in utility.`
    : "It has no price: more capacity here alone would gain nothing.";
  return [
    html("p", {}, worth),
    facts({ Load: rate(link.load), Capacity: rate(link.capacity), Price: price(link.price), Delegate: link.delegate }),
    chart(samples, ["load"], rate),
    chart(samples, ["price"], price),
    ...sharers(link, model),
  ];
}

function sharers(link, model) {
  const rates = link.flows.map((name) => [name, model.flows.get(name)?.rate]).sort((a, b) => (b[1] ?? 0) - (a[1] ?? 0));
  const items = rates.slice(0, MAX_SHARERS).map(([name, bits]) => html("li", {}, choice("flow", name), html("span", {}, rate(bits))));
  if (rates.length > MAX_SHARERS) items.push(html("li", { class: "quiet" }, `and ${rates.length - MAX_SHARERS} more`));
  return [html("h3", {}, `${count(rates.length, "flow")} on ${link.name}`), html("ul", {}, ...items)];
}
