// The tables of flows and links.

import { byId, choice, html, patch, svg } from "./dom.js";
import { sparkline } from "./history.js";
import { flowMatches, linkMatches } from "./model.js";
import { limitPhrase, price, rate } from "./words.js";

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
  patch(byId(`${kind}s`), shown.map(toRow));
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
    const percent = Math.round((100 * link.load) / link.capacity);
    const bar = svg("svg", { class: link.price > 0 ? "bar link" : "bar parent" }, svg("rect", { width: `${percent}%`, height: "100%" }));
    return row("link", link.name, selected,
      html("td", {}, choice("link", link.name)),
      html("td", { class: "use" }, bar, `${percent}%`),
      html("td", { class: "number" }, rate(link.capacity)),
      html("td", { class: link.price > 0 ? "number" : "number quiet" }, price(link.price)));
  });
}
