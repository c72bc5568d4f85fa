// Builds elements. Strings only ever become text nodes, so a name cannot be taken for markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A button that selects a flow, link, topic or mesh. */
export function choice(kind, name) {
  return html("button", { type: "button", class: "name", "data-kind": kind, "data-name": name, title: name }, name);
}

/** Makes `parent` hold `fresh`, changing nodes in place so that focus, clicks and selected text survive. */
export function patch(parent, fresh) {
  const present = [...parent.childNodes];
  fresh.forEach((node, position) => {
    const old = present[position];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) update(old, node);
  });
  for (const old of present.slice(fresh.length)) old.remove();
}

function update(old, node) {
  if (node.nodeType === Node.TEXT_NODE) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  patch(old, [...node.childNodes]);
}

/** A list of terms and values, without those that have no value. */
export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value != null);
  return html("dl", {}, ...known.map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value))));
}

export const choices = (kind, names) => names.flatMap((name, position) => [position ? ", " : "", choice(kind, name)]);
