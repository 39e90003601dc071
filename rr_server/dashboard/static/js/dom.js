// Builds and updates the page. Strings only ever become text nodes and attribute values, so no data
// from the server is parsed as HTML.

const SVG = "http://www.w3.org/2000/svg";

/**
 * Builds an element, as in `html("a.row.wide", {href}, ...children)`. Attributes and children that
 * are null or false are left out.
 */
export function html(selector, ...content) {
  return build(selector, content, (tag) => document.createElement(tag));
}

export function svg(selector, ...content) {
  return build(selector, content, (tag) => document.createElementNS(SVG, tag));
}

function build(selector, content, create) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  element.classList.add(...classes);
  if (content[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(content.shift())) {
      if (isPresent(value)) setAttribute(element, name, value);
    }
  }
  element.append(...flatten(content));
  return element;
}

/**
 * Updates the children of `parent` to match `children`, changing only what differs, so that focus,
 * hover and selected text survive a refresh. A child with a `data-key` keeps its node when it
 * moves. The new nodes may be discarded, so put listeners on an ancestor: see `onAction`.
 */
export function render(parent, ...children) {
  const keyed = new Map();
  for (const child of parent.children) {
    if (child.dataset.key) keyed.set(child.dataset.key, child);
  }
  let place = parent.firstChild;
  for (const child of flatten(children)) {
    const wanted = child instanceof Node ? child : new Text(child);
    const node = counterpart(wanted, place, keyed) ?? wanted;
    if (node !== wanted) update(node, wanted);
    if (node === place) place = place.nextSibling;
    else parent.insertBefore(node, place);
  }
  while (place) {
    const next = place.nextSibling;
    place.remove();
    place = next;
  }
}

/** Calls `actions[name](dataset)` for a click on any descendant with `data-action="name"`. */
export function onAction(root, actions) {
  root.addEventListener("click", (event) => {
    const target = event.target.closest("[data-action]");
    if (target) actions[target.dataset.action]?.(target.dataset);
  });
}

/** Returns the existing node that can be updated to become `wanted`, or null. */
function counterpart(wanted, place, keyed) {
  const key = wanted.dataset?.key;
  const node = key ? keyed.get(key) : place;
  keyed.delete(key);
  return node?.nodeName === wanted.nodeName && node.dataset?.key === key ? node : null;
}

function update(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node instanceof Text) {
    node.data = wanted.data;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value) setAttribute(node, name, value);
  }
  render(node, [...wanted.childNodes]);
}

function setAttribute(element, name, value) {
  // The content security policy forbids the style attribute, but allows the style property.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

function flatten(children) {
  return children.flat(Infinity).filter(isPresent);
}

function isPresent(value) {
  return value !== null && value !== undefined && value !== false;
}
