// An overview arranged for drawing. Names are keys of Maps, since a flow may be called "__proto__".

// Figures this close count as equal.
const SAME = 0.99;
const inOrder = new Intl.Collator("en", { numeric: true }).compare;
const sortedMap = (object) => new Map(Object.entries(object).sort(([a], [b]) => inOrder(a, b)));

export function arrange(overview) {
  const sections = ["hosts", "streams", "flows", "links", "topics", "meshes", "cpus"];
  const [hosts, streams, flows, links, topics, meshes, cpus] = sections.map((key) => sortedMap(overview[key] ?? {}));
  for (const [name, link] of links) link.name = name;
  for (const [name, flow] of flows) Object.assign(flow, { name, children: [], bounds: boundsOf(name, flow) });
  for (const [name, topic] of topics) Object.assign(topic, { name }, audienceOf(topic));
  for (const [name, mesh] of meshes) Object.assign(mesh, { name, isShort: mesh.rate !== null && !mesh.idle && mesh.rate < SAME * mesh.fixed_rate });
  const bounds = [...flows.values()].flatMap((flow) => flow.bounds);
  return { ...overview, hosts, streams, flows, links, topics, meshes, cpus, bounds, ordered: treeOrder(flows) };
}

function boundsOf(name, flow) {
  return Object.entries(flow.bounds ?? {}).map(([measure, bound]) => {
    const worst = Math.max(bound.level, bound.measured ?? 0);
    return { ...bound, flow: name, measure, worst, isMissed: bound.conflict !== null || worst * SAME > bound.limit };
  });
}

/** A topic's classes at all its hosts, with those who wait first. */
function audienceOf(topic) {
  const classes = [...sortedMap(topic.hosts)]
    .flatMap(([host, branch]) => Object.entries(branch.classes).map(([name, group]) => ({ ...group, name, host })))
    .filter((group) => group.consumers)
    .sort((a, b) => (a.reason === null) - (b.reason === null));
  const total = (key) => classes.reduce((sum, group) => sum + group[key], 0);
  return { classes, admitted: total("admitted"), consumers: total("consumers") };
}

/** A link on the way of a priced bound has a price long before it is full. */
export const isHeldByBounds = (link) => link.price > 0 && link.bounds?.length > 0 && link.load < SAME * link.capacity;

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
export const linkMatches = (link, query) => holds([link.name, ...link.flows, ...Object.keys({ ...link.topics, ...link.meshes })], query);
export const meshMatches = (mesh, query) => holds([mesh.name, mesh.source, ...mesh.edges.map((edge) => edge.to), ...Object.keys(mesh.links)], query);
export const topicMatches = (topic, query) => holds([topic.name, topic.source, ...Object.keys(topic.hosts), ...Object.keys(topic.links)], query);
