// An overview arranged for drawing. Names are keys of Maps, since a flow may be called "__proto__".

const inOrder = new Intl.Collator("en", { numeric: true }).compare;
const sortedMap = (object) => new Map(Object.entries(object).sort(([a], [b]) => inOrder(a, b)));

export function arrange(overview) {
  const [hosts, streams, flows, links] = ["hosts", "streams", "flows", "links"].map((key) => sortedMap(overview[key]));
  for (const [name, link] of links) link.name = name;
  for (const [name, flow] of flows) Object.assign(flow, { name, children: [] });
  return { ...overview, hosts, streams, flows, links, ordered: treeOrder(flows) };
}

/** Every flow, each followed by its subtree. Sets each one's `depth`, `children` and `above`. */
function treeOrder(flows) {
  const below = new Map();
  for (const flow of flows.values()) {
    if (!below.has(flow.parent)) below.set(flow.parent, []);
    below.get(flow.parent).push(flow);
  }
  const all = [...flows.values()];
  const ordered = new Set();
  // Reports from before and after a move can form a cycle, which no root reaches.
  for (const root of [...all.filter((flow) => !flows.has(flow.parent)), ...all]) {
    const stack = [[root, null]];
    while (stack.length) {
      const [flow, above] = stack.pop();
      if (ordered.has(flow)) continue;
      ordered.add(Object.assign(flow, { above, depth: above ? above.depth + 1 : 0 }));
      above?.children.push(flow);
      for (const child of [...(below.get(flow.name) ?? [])].reverse()) stack.push([child, flow]);
    }
  }
  return [...ordered];
}

/** The flow itself, or the ancestor whose limit holds it back. */
export function causeOf(flow) {
  while (flow.limit.kind === "parent" && flow.above) flow = flow.above;
  return flow;
}

const holds = (words, query) => words.some((word) => word.toLowerCase().includes(query));
export const flowMatches = (flow, query) => holds([flow.name, flow.from, flow.to, ...flow.links], query);
export const linkMatches = (link, query) => holds([link.name, ...link.flows], query);
