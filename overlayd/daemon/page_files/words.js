// Numbers and limits as people read them.

const UNITS = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]];
const MAX_NAMED = 5;

export function rate(bits) {
  if (bits == null) return "–";
  const [multiple, prefix] = UNITS.find(([least]) => bits >= least * 0.9995) ?? [1, ""];
  const value = bits / multiple;
  return `${value.toFixed(value >= 99.95 || !prefix ? 0 : value >= 9.995 ? 1 : 2)} ${prefix}bit/s`;
}

export function price(value) {
  if (value <= 0) return "0";
  return value < 0.001 || value >= 1e6 ? value.toExponential(1) : String(Number(value.toPrecision(3)));
}

export const units = (amount) => amount.toLocaleString("en", amount >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
export const messageRate = (value) => (value == null ? "–" : `${units(value)} msg/s`);

export function level(measure, value) {
  if (value == null) return "–";
  return measure === "delay" ? `${price(value * 1000)} ms` : price(value);
}

export const boundPrice = (measure, value) => (measure === "delay" ? `${price(value / 1000)} per ms` : `${price(value)} per unit`);

export const plural = (noun) => (noun === "mesh" ? "meshes" : `${noun}s`);
export const count = (number, noun) => `${number.toLocaleString("en")} ${number === 1 ? noun : plural(noun)}`;

export function listed(names) {
  const rest = names.length - MAX_NAMED;
  return names.slice(0, MAX_NAMED).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

export function shortened(name, most) {
  const letters = [...name];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : name;
}

export function topicPhrase(topic) {
  const { limit } = topic;
  switch (limit.kind) {
    case "cpu": return `CPU of ${listed(limit.cpus)}`;
    case "min_rate": return `${listed([...limit.cpus.map((host) => `CPU of ${host}`), ...limit.links])}; held up by min_rate`;
    case "moving": return `still moving; wants ${messageRate(topic.wanted)}`;
    case "idle": return "no consumers";
    case "unserved": return "nobody is admitted";
    default: return limitPhrase(topic);
  }
}

export function meshPhrase(mesh) {
  switch (mesh.limit.kind) {
    case "cut": return `the edges into ${listed(mesh.limit.hosts)}`;
    case "fixed_rate": return `its fixed rate; costs ${price(mesh.cost)}`;
    case "idle": return mesh.reason;
    case "moving": return "still moving";
    default: return limitPhrase(mesh);
  }
}

export function limitPhrase({ name, limit, wanted }) {
  switch (limit.kind) {
    case "bound": return listed(limit.bounds.map(({ flow, measure }) => (flow === name ? `its own max_${measure}` : `max_${measure} of ${flow}`)));
    case "link": return listed(limit.links);
    case "min_rate": return `${listed(limit.links)}; held up by min_rate`;
    case "demand": return `demand of ${rate(limit.rate)}`;
    case "silent": return `silent ${listed(limit.hosts)}`;
    case "moving": return `still moving; wants ${rate(wanted)}`;
    case "unknown": return `no report of ${listed(limit.unreported)}`;
    default: return limit.kind;
  }
}
