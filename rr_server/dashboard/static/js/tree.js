// Arranges a channel's receivers by their `upstream`, and chooses the ones to draw. A point is
// `{name, row, problem, parent, children, below, rank}`. The root is the source, and has no `row`.
// `below` counts the receivers under a point at each health level, and `rank` is the worst there.

import { rank } from "./health.js";

/** At first a tree has about this many points, which fill a screen or two. */
const POINTS_AT_FIRST = 30;
/** In a larger tree, a point starts with this many children, so that its siblings show too. */
const CHILDREN_AT_FIRST = 5;

/** Returns the root. `rows` are the overview's. One with a bad `upstream` hangs from the source. */
export function buildTree(rows) {
  const point = (name, row) => ({ name, row, children: [], below: {}, problem: null });
  const root = point("", null);
  const points = new Map(
    rows.map((row) => [row.receiver.receiver, point(row.receiver.receiver, row)]),
  );
  for (const one of points.values()) {
    const { upstream, upstream_problem: problem } = one.row.receiver;
    // The server may not have seen the problem yet, or the agent may be offline.
    const isUnknown = upstream && !points.has(upstream);
    one.problem = problem ?? (isUnknown ? `its upstream ${upstream} is not in this channel` : null);
    one.parent = upstream && !one.problem ? points.get(upstream) : root;
  }
  cutLoops(points.values(), root);
  for (const one of points.values()) one.parent.children.push(one);
  sumUp(root);
  return root;
}

/**
 * Returns the lines to draw, from the top down. A line is `{point, guides}` or, for the children of
 * `parent` that are left out, `{parent, shown, hidden, guides}`. `guides` has an entry for each
 * level, which is true if a later line joins there. `opened` maps a name to the number of children
 * wanted. The points named in `first` are always drawn. With `only`, no others are, except those
 * that lead to one of them.
 */
export function treeLines(root, { opened = new Map(), first = [], only = null } = {}) {
  const all = downwards(root);
  const leading = (names) => withAncestors(all, new Set(names));
  const [needed, allowed] = [leading(first), only ? leading(only) : new Set(all)];
  const atFirst = allowed.size <= POINTS_AT_FIRST ? Infinity : CHILDREN_AT_FIRST;
  const entries = new Map();
  const queue = [root];
  for (const parent of queue) {
    const children = parent.children.filter((child) => allowed.has(child));
    const room = opened.get(parent.name) ?? Math.min(atFirst, POINTS_AT_FIRST - queue.length);
    const isShown = (child, index) => index < room || needed.has(child);
    const shown = children.filter(isShown);
    const hidden = children.filter((child, index) => !isShown(child, index));
    queue.push(...shown);
    const rest = hidden.length ? [{ parent, shown: shown.length, hidden: totals(hidden) }] : [];
    entries.set(parent, [...shown.map((point) => ({ point })), ...rest]);
  }
  const [lines, stack] = [[], [{ point: root, guides: [] }]];
  while (stack.length) {
    const line = stack.pop();
    lines.push(line);
    (entries.get(line.point) ?? []).toReversed().forEach((entry, fromEnd) => {
      stack.push({ ...entry, guides: [...line.guides, fromEnd > 0] });
    });
  }
  return lines;
}

function cutLoops(points, root) {
  const rooted = new Set([root]);
  for (const start of points) {
    const path = new Set();
    let at = start;
    for (; !rooted.has(at) && !path.has(at); at = at.parent) path.add(at);
    if (path.has(at)) {
      at.problem = `its upstream ${at.parent.name} leads back to it`;
      at.parent = root;
    }
    for (const one of path) rooted.add(one);
  }
}

/** Every point, each after its parent. A chain may be too long for recursion. */
function downwards(root) {
  const points = [root];
  for (const point of points) points.push(...point.children);
  return points;
}

function sumUp(root) {
  for (const point of downwards(root).reverse()) {
    // The sort is stable, so points that tie keep the order of the rows.
    point.children.sort((a, b) => a.rank - b.rank);
    point.below = totals(point.children);
    point.rank = Math.min(
      point.row ? rank(point.row.health) : 0,
      point.children[0]?.rank ?? Infinity,
    );
  }
}

/** Counts some points, and all that are below them, at each health level. */
function totals(points) {
  const counts = {};
  const add = (level, number) => (counts[level] = (counts[level] ?? 0) + number);
  for (const { row, below } of points) {
    add(row.health.level, 1);
    for (const level in below) add(level, below[level]);
  }
  return counts;
}

function withAncestors(points, names) {
  const found = new Set();
  for (const point of points.filter(({ name }) => names.has(name))) {
    for (let at = point; at && !found.has(at); at = at.parent) found.add(at);
  }
  return found;
}
