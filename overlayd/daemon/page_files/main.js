// Polls the daemon, holds what the reader has chosen, and redraws.

import { drawDetail } from "./detail.js";
import { byId } from "./dom.js";
import { History } from "./history.js";
import { drawMap } from "./map.js";
import { arrange } from "./model.js";
import { drawBounds, drawCpus, drawFlows, drawLinks, drawMeshes, drawTopics } from "./tables.js";
import { count, listed } from "./words.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 5000;

const view = { model: null, history: new History(), selected: selectionInAddress(), query: "" };
let answeredAt = null;

function selectionInAddress() {
  const [kind, name] = [...new URLSearchParams(location.hash.slice(1))][0] ?? [];
  return ["flow", "link", "topic", "mesh"].includes(kind) ? { kind, name } : null;
}

function select(selected) {
  view.selected = selected;
  const hash = selected ? new URLSearchParams({ [selected.kind]: selected.name }) : "";
  history.replaceState(null, "", `#${hash}`);
  draw();
}

function say(id, text) {
  const notice = byId(id);
  // A screen reader would announce the same text again.
  if (notice.textContent !== text) notice.textContent = text;
  notice.hidden = !text;
}

function absences({ hosts, streams, flows, meshes }) {
  const named = (map, test) => [...map].filter(([, item]) => test(item)).map(([name]) => name);
  const groups = ["Lost", "Silent", "Leaving"].map((word) => [word, named(hosts, (host) => host.status === word.toLowerCase())]);
  groups.push(["Nobody publishes", named(streams, (stream) => stream.publisher === null)]);
  groups.push(["Over its bound", named(flows, (flow) => flow.bounds.some((bound) => bound.isMissed))]);
  groups.push(["Below its fixed rate", named(meshes, (mesh) => mesh.isShort)]);
  return groups.filter(([, names]) => names.length).map(([word, names]) => `${word}: ${listed(names)}.`).join(" ");
}

function draw() {
  const { model } = view;
  if (!model) return;
  const counts = [count(model.hosts.size, "host"), count(model.streams.size, "stream"), count(model.flows.size, "flow")];
  if (model.topics.size) counts.push(count(model.topics.size, "topic"));
  if (model.meshes.size) counts.push(count(model.meshes.size, "mesh"));
  const coordinator = model.coordinator === null ? [] : [`coordinator ${model.coordinator}`];
  byId("summary").textContent = [...counts, ...coordinator, `seen from ${model.host}`].join(" · ");
  document.title = `${model.host} · overlayd`;
  say("absent", absences(model));
  byId("map-card").hidden = !model.flows.size;
  byId("flow-card").hidden = !model.flows.size && model.topics.size + model.meshes.size > 0;
  byId("link-card").hidden = !model.links.size && model.topics.size + model.meshes.size > 0;
  byId("bound-card").hidden = !model.bounds.length;
  byId("topic-card").hidden = !model.topics.size;
  byId("mesh-card").hidden = !model.meshes.size;
  byId("cpu-card").hidden = !model.cpus.size;
  for (const part of [drawMap, drawFlows, drawTopics, drawMeshes, drawBounds, drawLinks, drawCpus, drawDetail]) part(view);
}

async function refresh() {
  try {
    const reply = await fetch("v1/overview", { cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!reply.ok) throw new Error(`status ${reply.status}`);
    view.model = arrange(await reply.json());
  } catch {
    const since = answeredAt ? ` This is how things stood at ${answeredAt.toLocaleTimeString()}.` : "";
    say("notice", `The daemon does not answer; still trying.${since}`);
    document.body.classList.add("stale");
    return;
  }
  answeredAt = new Date();
  document.body.classList.remove("stale");
  const { complete, host } = view.model;
  say("notice", complete ? "" : `The coordinator does not answer, so this is only the part of ${host}.`);
  view.history.record(view.model, performance.now() / 1000);
  draw();
}

async function poll() {
  const nextAt = performance.now() + POLL_MS;
  try {
    // Each request makes every host report, which a tab that nobody sees is not worth.
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(poll, Math.max(0, nextAt - performance.now()));
  }
}

document.addEventListener("click", ({ target }) => {
  const chosen = target.closest("[data-kind]")?.dataset;
  if (chosen) select({ kind: chosen.kind, name: chosen.name });
});
document.addEventListener("keydown", ({ key }) => {
  if (key === "Escape") select(null);
});
byId("search").addEventListener("input", ({ target }) => {
  view.query = target.value.trim().normalize().toLowerCase();
  draw();
});
byId("theme").addEventListener("click", () => {
  const { dataset } = document.documentElement;
  const isDark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = isDark ? "light" : "dark";
});
addEventListener("hashchange", () => select(selectionInAddress()));
addEventListener("resize", draw);
poll();
