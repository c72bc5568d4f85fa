// The panel about the selected topic.

import { choices, facts, html } from "./dom.js";
import { chart } from "./history.js";
import { listed, messageRate, units } from "./words.js";

const MAX_CLASSES = 12;
const WAITS = {
  cpu: "the CPU is short, and others gain more from it",
  too_costly: "even one needs more CPU than the host has",
  closed: "the way there is too narrow, or too dear",
  worthless: "at this rate they would gain nothing",
  silent: "the source and the host do not hear each other",
  moving: "there should be room in a moment",
};

export function aboutTopic(topic, samples) {
  const items = topic.classes.slice(0, MAX_CLASSES).flatMap(aboutClass);
  if (topic.classes.length > MAX_CLASSES) items.push(html("li", { class: "quiet" }, `and ${topic.classes.length - MAX_CLASSES} more`));
  return [
    html("p", {}, ...reason(topic)),
    facts({ Rate: messageRate(topic.rate), Minimum: messageRate(topic.min_rate), Maximum: messageRate(topic.max_rate) }),
    chart(samples, ["rate"], messageRate),
    chart(samples, ["admitted", "waiting"], units),
    ...(items.length ? [html("h3", {}, "Admitted, by class and host"), html("ul", {}, ...items)] : []),
  ];
}

function aboutClass({ name, host, admitted, consumers, reason: wait }) {
  const line = html("li", {}, html("div", {}, html("bdi", {}, name), " at ", html("bdi", {}, host)), html("span", {}, `${units(admitted)} of ${units(consumers)}`));
  return wait === null ? [line] : [line, html("li", { class: "quiet why" }, `${units(consumers - admitted)} waiting: ${WAITS[wait]}`)];
}

function reason({ limit, wanted }) {
  const cpus = limit.cpus.length ? [`the CPU of ${listed(limit.cpus)}`] : [];
  const links = limit.links.length ? [`link${limit.links.length > 1 ? "s" : ""} `, ...choices("link", limit.links)] : [];
  const and = cpus.length && links.length ? " and " : "";
  switch (limit.kind) {
    case "cpu": return ["It is limited by ", ...cpus, and, ...links, "."];
    case "link": return ["It is limited by the full ", ...links, and, ...cpus, "."];
    case "bound": return ["It is limited by the bounds of ", ...choices("flow", limit.bounds.map((bound) => bound.flow)), " on ", ...links, "."];
    case "min_rate": return ["It is held up by its min_rate, against the price of ", ...cpus, and, ...links, "."];
    case "max_rate": return ["It is at its max_rate."];
    case "demand": return ["That is all that its producers need."];
    case "idle": return ["It has no consumers, so it sends nothing."];
    case "unserved": return ["Nobody is admitted, so it sends nothing."];
    case "silent": return [`There is no answer from ${listed(limit.hosts)}.`];
    default: return [`It has not settled, and wants ${messageRate(wanted)}.`];
  }
}
