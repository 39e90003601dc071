// The overview page: incidents, counts of receivers by health, a filter, and the channels, worst
// first, as a list, a wall of stills or trees.

import { serverNow } from "../api.js";
import { html, onAction, render } from "../dom.js";
import { count } from "../format.js";
import { LEVELS } from "../health.js";
import { icon } from "../icons.js";
import { unresolvedIncidents } from "../incidents.js";
import { countByLevel, filterAndSort, loadGroups } from "../overview-data.js";
import { overviewLink, rememberLink } from "../routes.js";
import { currentToken } from "../token.js";
import { notice, segments } from "../widgets.js";
import { channelGroup, columnHeadings, rowsAtFirst } from "./channel-group.js";
import { incidentBanner } from "./incident-list.js";
import { TreeView } from "./tree-view.js";
import { wall, wallOrder } from "./wall.js";

const MODES = { list: "List", wall: "Wall", tree: "Tree" };
/** Only this many channels or stills are drawn at first, since all are redrawn on every refresh. */
const AT_FIRST = { list: 40, wall: 84, tree: 12 };
/** How many rows, channels or stills each click on "Show more" adds. */
const SHOW_MORE_STEP = 100;
/** A receiver gets a new score once a second. */
const REFRESH_MS = 1000;

export function overviewView(query) {
  const filter = { text: query.q ?? "", level: query.show ?? "" };
  const rowsWanted = new Map();
  const trees = new TreeView();
  const isFiltered = () => Boolean(filter.text || filter.level);
  let mode = Object.hasOwn(MODES, query.view) ? query.view : "list";
  let extra = 0;
  let data = null;
  let closed = false;

  const tiles = html("div.tiles", { role: "group", "aria-label": "Show only" });
  const search = html("input", {
    type: "search",
    placeholder: "Filter by channel, receiver, state, cause or label, such as region=north",
    "aria-label": "Filter",
    value: filter.text,
  });
  const modes = html("div.slot");
  const tools = html(
    "div.tools",
    { hidden: "" },
    tiles,
    html("div.finder", html("label.search", icon("search"), search), modes),
  );
  const list = html("div.groups", html("p.empty", "Loading…"));
  const banner = html("div.stack.banner");
  const element = html("div", html("h1.visually-hidden", "Receivers"), banner, tools, list);

  function draw() {
    const totals = countByLevel(data.groups.flatMap((group) => group.rows));
    const impaired = totals.critical + totals.warning;
    document.title = `${impaired ? `(${impaired}) ` : ""}Receivers · rrvqm`;
    tools.hidden = data.groups.length === 0;
    render(tiles, summaryTiles(totals, filter.level));
    render(modes, segments("mode", "Show as", Object.entries(MODES), mode));
    render(list, data.groups.length ? groupList(totals) : welcome());
  }

  function groupList(totals) {
    const groups = filterAndSort(data.groups, filter);
    if (!groups.length) {
      const clear = html("button", { "data-action": "clear" }, "Clear the filter");
      return html("div.card.empty", html("p", "No receiver matches."), clear);
    }
    return [
      data.partial &&
        notice("warning", `Only the first ${count(totals.all)} receivers are loaded.`),
      { list: asList, wall: asWall, tree: asTrees }[mode](groups),
    ];
  }

  /** Returns the items to draw, and a button for the rest if there are any. */
  function firstOf(items, noun) {
    const shown = items.slice(0, AT_FIRST[mode] + extra);
    const hidden = items.length - shown.length;
    const text = `Show more ${noun} (${count(hidden)})`;
    return [shown, hidden > 0 && html("button.more", { "data-action": "extra" }, text)];
  }

  function asList(groups) {
    const [shown, more] = firstOf(groups, "channels");
    const matching = shown.reduce((sum, group) => sum + group.matches.length, 0);
    const rowsOf = (group) =>
      rowsWanted.get(group.channel) ?? rowsAtFirst(group, matching, isFiltered());
    const draw = (group) =>
      channelGroup(group, rowsOf(group), serverNow(), rowsWanted.has(group.channel));
    return [columnHeadings(), shown.map(draw), more];
  }

  function asWall(groups) {
    const [shown, more] = firstOf(wallOrder(groups), "stills");
    return [wall(shown), more];
  }

  function asTrees(groups) {
    const [shown, more] = firstOf(groups, "channels");
    const draw = (group) => {
      const only = isFiltered() ? group.matches.map((row) => row.receiver.receiver) : null;
      return html("section.card", { "data-key": group.channel }, trees.draw(group, { only }));
    };
    return [html("div.trees", shown.map(draw)), more];
  }

  function setFilter(changes) {
    Object.assign(filter, changes);
    rowsWanted.clear();
    extra = 0;
    rememberLink(
      overviewLink({ view: mode === "list" ? "" : mode, q: filter.text, show: filter.level }),
    );
    draw();
  }

  search.addEventListener("input", () => setFilter({ text: search.value }));
  onAction(element, {
    level: ({ level }) => setFilter({ level: level === filter.level ? "" : level }),
    clear() {
      search.value = "";
      setFilter({ text: "", level: "" });
    },
    more({ channel, shown }) {
      rowsWanted.set(channel, Number(shown) + SHOW_MORE_STEP);
      draw();
    },
    fewer({ channel }) {
      rowsWanted.delete(channel);
      draw();
    },
    extra() {
      extra += SHOW_MORE_STEP;
      draw();
    },
    branch(point) {
      trees.openBranch(point);
      draw();
    },
    mode({ value }) {
      mode = value;
      setFilter({});
    },
  });

  return {
    page: "receivers",
    element,
    intervalMs: REFRESH_MS,
    async refresh() {
      const [groups, incidents] = await Promise.all([loadGroups(), unresolvedIncidents()]);
      if (closed) return;
      data = groups;
      render(banner, incidentBanner(incidents, serverNow()));
      draw();
    },
    close: () => (closed = true),
  };
}

function summaryTiles(totals, chosen) {
  const tile = (level, label, symbol, value, tone = level) =>
    html(
      `button.tile.${value ? tone : "zero"}`,
      { "data-action": "level", "data-level": level, "aria-pressed": String(level === chosen) },
      html("span.tile-label", symbol && icon(symbol), label),
      html("span.tile-value", count(value)),
    );
  const levels = Object.entries(LEVELS).filter(([level]) => level !== "stopped" || totals.stopped);
  return [
    tile("", "All receivers", null, totals.all, "all"),
    levels.map(([level, label]) => tile(level, label, level, totals[level])),
    tile("alerting", "Alerting", "bell", totals.alerting, "critical"),
  ];
}

function welcome() {
  const server = new URL(".", location.href).href.replace(/\/$/, "");
  const step = (text, command) => html("li", html("p", text), html("pre", command));
  return html(
    "section.card.welcome",
    html("h2", "No agents yet"),
    html("p.muted", "A channel appears here as soon as one of its agents connects."),
    html(
      "ol",
      step(
        "Where the video is still clean, start a source:",
        `rrvqm agent source INPUT --channel news --server ${server}`,
      ),
      step(
        "Wherever it is received, start a destination:",
        `rrvqm agent destination INPUT --channel news --receiver lobby --server ${server}`,
      ),
    ),
    html(
      "p.muted",
      "INPUT is a file or a stream's URL. ",
      currentToken() && "Give each agent a token in RRVQM_TOKEN. ",
      "Or fill this page with generated video:",
    ),
    html("pre", `rrvqm demo --feed ${server}`),
  );
}
