// The panel about the selected mesh.

import { choices, facts, html, svg } from "./dom.js";
import { chart } from "./history.js";
import { count, listed, price, rate, shortened } from "./words.js";

const BOX = { width: 420, height: 220, margin: 26 };
const MAX_DRAWN_EDGES = 2000;
const MAX_NAMED_HOSTS = 24;
const MAX_LISTED = 6;

export function aboutMesh(mesh, samples) {
  const busy = mesh.edges.filter((edge) => edge.rate > 0).sort((a, b) => b.rate - a.rate);
  const items = busy.slice(0, MAX_LISTED).map((edge) =>
    html("li", {}, html("div", {}, html("bdi", {}, edge.from), " → ", html("bdi", {}, edge.to)), html("span", {}, rate(edge.rate))));
  if (busy.length > MAX_LISTED) items.push(html("li", { class: "quiet" }, `and ${busy.length - MAX_LISTED} more`));
  return [
    html("p", {}, ...reason(mesh), mesh.unreached.length ? ` No working edge leads to ${listed(mesh.unreached)}.` : ""),
    facts({
      Rate: rate(mesh.rate),
      "Fixed rate": mesh.fixed_rate && rate(mesh.fixed_rate),
      Cost: mesh.goal === "cost" ? price(mesh.cost) : null,
      Receivers: mesh.receivers?.toString(),
      Trees: mesh.trees ? String(mesh.trees) : null,
    }),
    ...(busy.length && busy.length <= MAX_DRAWN_EDGES ? [drawing(mesh, busy)] : []),
    chart(samples, ["rate"], rate),
    html("h3", {}, `${busy.length} of ${count(mesh.edges.length, "edge")} in use`),
    html("ul", {}, ...items),
  ];
}

function reason({ limit, reason: why }) {
  const shown = limit.links.slice(0, MAX_LISTED);
  const more = limit.links.length > shown.length ? ` and ${limit.links.length - shown.length} more` : "";
  const links = [`link${shown.length > 1 ? "s" : ""} `, ...choices("link", shown), more];
  switch (limit.kind) {
    case "cut": return [`It is limited by a cut: all that reaches ${listed(limit.hosts)} must cross ${listed(limit.edges.map((ends) => ends.join(" → ")))}.`];
    case "link": return ["It is limited by the full ", ...links, "."];
    case "bound": return ["It is limited by the bounds of ", ...choices("flow", limit.bounds.map((bound) => bound.flow)), " on ", ...links, "."];
    case "fixed_rate": return ["It has its fixed rate.", ...(shown.length ? [" It would be cheaper with more of the ", ...links, "."] : [])];
    case "idle": return [`It takes no capacity: ${why}.`];
    case "silent": return [`There is no answer from ${listed(limit.hosts)}.`];
    default: return ["It has not settled."];
  }
}

/** The source at the left and its receivers round an ellipse. An edge is wider when faster, and bows to its left. */
function drawing(mesh, busy) {
  const hosts = [...new Set([mesh.source, ...mesh.edges.flatMap((edge) => [edge.from, edge.to])])];
  const places = new Map(hosts.map((host, position) => {
    const angle = (2 * Math.PI * position) / hosts.length;
    return [host, [BOX.width / 2 - (BOX.width / 2 - 2 * BOX.margin) * Math.cos(angle), BOX.height / 2 - (BOX.height / 2 - BOX.margin) * Math.sin(angle)]];
  }));
  const isRoomy = hosts.length <= MAX_NAMED_HOSTS;
  const [cut, full] = [new Set(mesh.limit.edges?.map((ends) => JSON.stringify(ends))), new Set(mesh.limit.links)];
  const edges = busy.map((edge) => {
    const [[x0, y0], [x, y]] = [places.get(edge.from), places.get(edge.to)];
    const d = `M${x0} ${y0}Q${(x0 + x) / 2 + (y - y0) / 8} ${(y0 + y) / 2 - (x - x0) / 8} ${x} ${y}`;
    const isLimit = cut.has(JSON.stringify([edge.from, edge.to])) || edge.links.some((link) => full.has(link));
    return svg("path", { class: isLimit ? "link" : "parent", d, "stroke-width": 0.5 + ((isRoomy ? 3.5 : 1) * edge.rate) / busy[0].rate },
      svg("title", {}, `${edge.from} → ${edge.to}: ${rate(edge.rate)}`));
  });
  const dots = [...places].flatMap(([host, [x, y]]) => [
    svg("circle", { class: host === mesh.source ? "source" : "receiver", cx: x, cy: y, r: isRoomy ? 5 : 2 }, svg("title", {}, host)),
    ...(isRoomy ? [svg("text", { x, y: y + (y > BOX.height / 2 + 1 ? 19 : -10), class: "middle" }, shortened(host, 10))] : []),
  ]);
  const attributes = { class: "web", viewBox: `0 0 ${BOX.width} ${BOX.height}`, role: "img", "aria-label": "The edges that are in use" };
  return html("figure", {}, svg("svg", attributes, ...edges, ...dots));
}
