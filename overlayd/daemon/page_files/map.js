// The trees as a drawing: a dot for each receiver, and a line for each flow, wider when faster.

import { byId, patch, svg } from "./dom.js";
import { flowMatches } from "./model.js";
import { limitPhrase, rate, shortened } from "./words.js";

const MARGIN = { left: 90, right: 100, top: 16 };
const HEIGHT = 340;
// With less room than this, only the selected flow and the matches of a search are named.
const LABEL_ROOM = { row: 17, column: 95 };
const MAX_NAMED_MATCHES = 12;
const MAX_NAMED_DEPTH = 8;

export function drawMap({ model, selected, query }) {
  const map = byId("map");
  const { sources, rows, places } = layOut(model.ordered);
  const columns = model.ordered.reduce((most, flow) => Math.max(most, flow.depth + 1), 1);
  const room = map.parentElement.clientWidth - MARGIN.left - MARGIN.right;
  const row = Math.max(3, Math.min(56, HEIGHT / rows));
  // A small tree keeps its names in a narrow window, and scrolls instead.
  const isSmall = row >= LABEL_ROOM.row && columns <= MAX_NAMED_DEPTH;
  const column = Math.max(isSmall ? LABEL_ROOM.column : 14, Math.min(260, room / columns));
  const at = (depth, place) => [MARGIN.left + depth * column, MARGIN.top + (place + 0.5) * row];
  const isRoomy = row >= LABEL_ROOM.row && column >= LABEL_ROOM.column;
  const fastest = model.ordered.reduce((most, flow) => Math.max(most, flow.rate), 1);
  const lit = litFlows(model, selected);
  const matches = new Set(model.ordered.filter((flow) => flowMatches(flow, query)));

  const edges = [], labels = [];
  for (const flow of model.ordered) {
    const [x0, y0] = at(flow.depth, places.get(flow.above ?? sources.get(sourceKey(flow))));
    const [x, y] = at(flow.depth + 1, places.get(flow));
    const d = `M${x0} ${y0}C${(x0 + x) / 2} ${y0} ${(x0 + x) / 2} ${y} ${x} ${y}`;
    const width = 1 + (isRoomy ? 5 : 3) * Math.sqrt(flow.rate / fastest);
    const classes = `edge ${flow.limit.kind}${lit.has(flow) ? " lit" : ""}${matches.has(flow) ? "" : " faded"}`;
    edges.push(svg("g", { class: classes, "data-kind": "flow", "data-name": flow.name },
      svg("title", {}, `${flow.name}: ${rate(flow.rate)}, limited by ${limitPhrase(flow)}`),
      svg("path", { class: "halo", d, "stroke-width": width + (isRoomy ? 8 : 5) }),
      svg("path", { d, "stroke-width": width }),
      svg("circle", { cx: x, cy: y, r: isRoomy ? 6 : 2.5 })));
    const isPicked = selected?.kind === "flow" && selected.name === flow.name;
    if (isRoomy || isPicked || (query && matches.has(flow) && matches.size <= MAX_NAMED_MATCHES)) {
      const name = shortened(flow.to === flow.from ? flow.name : flow.to, 13);
      const isInner = isRoomy && flow.children.length;
      labels.push(svg("text", isInner ? { x, y: y - 12, class: "middle" } : { x: x + 11, y: y + 4 }, name));
      if (isRoomy && row >= 36) {
        const place = isInner ? { x, y: y + 22, class: "middle rate" } : { x: x + 11, y: y + 19, class: "rate" };
        labels.push(svg("text", place, rate(flow.rate)));
      }
    }
  }
  for (const source of sources.values()) {
    const [x, y] = at(0, places.get(source));
    labels.push(svg("circle", { class: "source", cx: x, cy: y, r: 6 }),
      svg("text", { x: x - 11, y: y + 4, class: "end" }, shortened(source.host, 10)));
    if (source.stream) labels.push(svg("text", { x: x - 11, y: y + 19, class: "end rate" }, shortened(source.stream, 11)));
  }
  map.setAttribute("width", Math.floor(MARGIN.left + columns * column + MARGIN.right));
  map.setAttribute("height", 2 * MARGIN.top + rows * row);
  // Children first, so that a dot covers the lines that leave it.
  patch(map, [svg("g", {}, ...edges.reverse()), svg("g", { class: "labels" }, ...labels)]);
}

const sourceKey = (flow) => JSON.stringify([flow.stream, flow.from]);

/** Gives each leaf a row, and centres every other flow, and each source, on its children. */
function layOut(ordered) {
  const sources = new Map(), places = new Map();
  let source;
  for (const flow of ordered) {
    if (!flow.above) {
      const key = sourceKey(flow);
      if (!sources.has(key)) sources.set(key, { host: flow.from, stream: flow.stream, children: [], flows: [] });
      source = sources.get(key);
      source.children.push(flow);
    }
    source.flows.push(flow);
  }
  let rows = 0;
  for (const tree of sources.values()) {
    for (const flow of tree.flows) if (!flow.children.length) places.set(flow, rows++);
    for (const node of [tree, ...tree.flows].reverse()) {
      if (node.children.length) places.set(node, (places.get(node.children[0]) + places.get(node.children.at(-1))) / 2);
    }
  }
  return { sources, rows: Math.max(rows, 1), places };
}

/** A selected flow and the way to it, or the flows on a selected link. */
function litFlows(model, selected) {
  if (selected?.kind === "link") return new Set(model.ordered.filter((flow) => flow.links.includes(selected.name)));
  const lit = new Set();
  for (let flow = model.flows.get(selected?.name); flow; flow = flow.above) lit.add(flow);
  return lit;
}
