// Draws a channel's measuring points as a tree, each with its still and its state.

import { html } from "../dom.js";
import { count, fixed, sentence } from "../format.js";
import { icon } from "../icons.js";
import { still } from "../picture.js";
import { receiverLink } from "../routes.js";
import { buildTree, treeLines } from "../tree.js";
import { badge, levelCounts, notice } from "../widgets.js";

/** A deeper point is not indented further, and names its upstream instead. A phone has no room. */
const MAX_INDENTS = 5;
/** How many children each click on "Show more" adds. */
const SHOW_MORE_STEP = 50;
/** Points with a bad `upstream` are always drawn, up to this many. A whole fleet can have one. */
const MAX_PROBLEMS = 3;

/** Draws trees, and remembers which branches were opened. Give `openBranch` to `onAction`. */
export class TreeView {
  #opened = new Map();

  openBranch({ channel, name, shown }) {
    if (!this.#opened.has(channel)) this.#opened.set(channel, new Map());
    this.#opened.get(channel).set(name, Number(shown) + SHOW_MORE_STEP);
  }

  /** `only` names the receivers to draw. An `incident` has its origin and receivers marked. */
  draw(group, { only = null, incident = null } = {}) {
    const root = buildTree(group.rows);
    const misplaced = root.children.filter((point) => point.problem).slice(0, MAX_PROBLEMS);
    const first = [incident?.origin, ...misplaced.map((point) => point.name)];
    const lines = treeLines(root, { opened: this.#opened.get(group.channel), first, only });
    const affected = new Set(incident?.receivers);
    const markOf = (name) => {
      if (incident && (incident.origin ?? "") === name) return html("span.mark.origin", "Origin");
      return affected.has(name) && html("span.mark", "Affected");
    };
    const content = ({ point, guides, ...rest }) => {
      if (!point) return moreButton(group.channel, rest);
      if (!point.row) return sourcePoint(group, markOf(""));
      return receiverPoint(point, markOf(point.name), guides.length > MAX_INDENTS);
    };
    return html(
      "ul.tree",
      lines.map((line) => treeLine(line, content(line))),
    );
  }
}

function treeLine({ point, parent, guides }, content) {
  const guide = (continues) => html(continues ? "i.guide.continues" : "i.guide");
  return html(
    "li",
    { "data-key": point ? `/${point.name}` : `+${parent.name}`, "aria-level": guides.length + 1 },
    html("span.guides", guides.slice(-MAX_INDENTS).map(guide)),
    content,
  );
}

function sourcePoint({ channel, source, sourceHealth }, mark) {
  return html(
    `div.point.${sourceHealth.level}`,
    html("span.thumbnail", source && still(source)),
    html("span.point-name", html("strong", channel), mark),
    html("span.point-state", badge(sourceHealth)),
  );
}

function receiverPoint({ name, parent, problem, row: { receiver, health } }, mark, isDeep) {
  return html(
    `a.point.${health.level}`,
    { href: receiverLink(receiver.channel, name), title: health.why || null },
    html("span.thumbnail", still(receiver)),
    html(
      "span.point-name",
      html("strong", name),
      mark,
      isDeep && html("small", `after ${parent.name}`),
    ),
    html(
      "span.point-state",
      badge(health),
      health.vqm !== null && html("span.point-score", fixed(health.vqm)),
      health.firing > 0 && html("span.critical", { title: "An alert is firing" }, icon("bell")),
    ),
    problem && notice("warning", sentence(problem)),
  );
}

function moreButton(channel, { parent, shown, hidden }) {
  const total = Object.values(hidden).reduce((sum, number) => sum + number);
  const data = { "data-channel": channel, "data-name": parent.name, "data-shown": shown };
  return html(
    "div.tree-more",
    html("button.link", { "data-action": "branch", ...data }, `Show more (${count(total)})`),
    levelCounts(hidden),
  );
}
