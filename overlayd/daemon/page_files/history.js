// Recent values and their charts. History lives in the page, and goes with its flow, link, topic or mesh.

import { html, svg } from "./dom.js";

const KEPT_SECONDS = 300;
const SPARK_SECONDS = 60;
const MAX_SAMPLES = 300;
// A longer pause between samples is drawn as a gap.
const GAP_SECONDS = 4;

export class History {
  #series = { flow: new Map(), link: new Map(), topic: new Map(), mesh: new Map() };

  record(model, time) {
    this.#add("flow", model.flows, time, model.complete, (flow) => ({ rate: flow.rate, delivered: flow.delivered }));
    this.#add("link", model.links, time, model.complete, (link) => ({ load: link.load, price: link.price }));
    this.#add("mesh", model.meshes, time, model.complete, ({ rate }) => ({ rate }));
    this.#add("topic", model.topics, time, model.complete, ({ rate, admitted, consumers }) => ({ rate, admitted, waiting: consumers - admitted }));
  }

  of(kind, name) {
    return this.#series[kind].get(name) ?? [];
  }

  #add(kind, items, time, isComplete, measure) {
    const series = this.#series[kind];
    for (const [name, samples] of series) {
      if (!items.has(name) && (isComplete || samples.at(-1).time < time - KEPT_SECONDS)) series.delete(name);
    }
    for (const [name, item] of items) {
      const samples = series.get(name) ?? [];
      samples.push({ time, ...measure(item) });
      while (samples.length > MAX_SAMPLES || samples[0].time < time - KEPT_SECONDS) samples.shift();
      series.set(name, samples);
    }
  }
}

const peak = (samples, keys) => Math.max(0, ...samples.flatMap((sample) => keys.map((key) => sample[key] ?? 0)));

/** A path in a box of 100 by 100, with the last sample at the right edge. */
function trace(samples, key, seconds, top) {
  let before = -Infinity;
  const steps = samples.filter((sample) => sample[key] != null).map((sample) => {
    const x = 100 - (100 * (samples.at(-1).time - sample.time)) / seconds;
    const point = `${x.toFixed(1)} ${(96 - (80 * sample[key]) / (top || 1)).toFixed(1)}`;
    const step = sample.time - before > GAP_SECONDS ? `M${point}h0` : `L${point}`;
    before = sample.time;
    return step;
  });
  return svg("path", { class: `trace ${key}`, d: steps.join("") });
}

const box = (kind, ...paths) => svg("svg", { class: kind, viewBox: "0 0 100 100", preserveAspectRatio: "none" }, ...paths);

export function sparkline(samples) {
  const recent = samples.slice(-SPARK_SECONDS);
  return box("sparkline", trace(recent, "rate", SPARK_SECONDS, peak(recent, ["rate"])));
}

export function chart(samples, keys, format) {
  const span = samples.length ? samples.at(-1).time - samples[0].time : 0;
  const seconds = Math.max(30, 30 * Math.ceil(span / 30));
  const shown = keys.filter((key) => samples.some((sample) => sample[key] != null));
  const top = peak(samples, shown);
  const legend = html("span", {}, ...shown.map((key) => html("span", { class: `key ${key}` }, key)));
  return html("figure", {},
    html("figcaption", {}, html("span", {}, `Peak ${format(top)}`), legend),
    box("chart", ...shown.map((key) => trace(samples, key, seconds, top))),
    html("div", { class: "axis" }, html("span", {}, `${seconds} s ago`), html("span", {}, "now")));
}
