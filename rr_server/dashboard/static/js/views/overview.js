// The overview page: counts of receivers by health, a filter, and the channels, worst first.

import { serverNow } from "../api.js";
import { html, onAction, render } from "../dom.js";
import { filterAndSort, loadGroups, countByLevel } from "../overview-data.js";
import { count } from "../format.js";
import { LEVELS } from "../health.js";
import { icon } from "../icons.js";
import { overviewLink, rememberLink } from "../routes.js";
import { currentToken } from "../token.js";
import { notice } from "../widgets.js";
import { channelGroup, columnHeadings, rowsAtFirst } from "./channel-group.js";

/** Only this many channels are drawn at first, since all are redrawn on every refresh. */
const GROUPS_AT_FIRST = 40;
/** How many rows or channels each click on "Show more" adds. */
const SHOW_MORE_STEP = 100;
/** A receiver gets a new score once a second. */
const REFRESH_MS = 1000;

export function overviewView(query) {
  const filter = { text: query.q ?? "", level: query.show ?? "" };
  const rowsWanted = new Map();
  let groupsWanted = GROUPS_AT_FIRST;
  let data = null;
  let closed = false;

  const tiles = html("div.tiles", { role: "group", "aria-label": "Show only" });
  const search = html("input", {
    type: "search",
    placeholder: "Filter by channel, receiver, state or cause",
    "aria-label": "Filter",
    value: filter.text,
  });
  const tools = html(
    "div.tools",
    { hidden: "" },
    tiles,
    html("label.search", icon("search"), search),
  );
  const list = html("div.groups", html("p.empty", "Loading…"));
  const element = html("div", html("h1.visually-hidden", "Receivers"), tools, list);

  function draw() {
    const totals = countByLevel(data.groups.flatMap((group) => group.rows));
    const impaired = totals.critical + totals.warning;
    document.title = `${impaired ? `(${impaired}) ` : ""}Receivers · rrvqm`;
    tools.hidden = data.groups.length === 0;
    render(tiles, summaryTiles(totals, filter.level));
    render(list, data.groups.length ? groupList(totals) : welcome());
  }

  function groupList(totals) {
    const groups = filterAndSort(data.groups, filter);
    if (!groups.length) {
      const clear = html("button", { "data-action": "clear" }, "Clear the filter");
      return html("div.card.empty", html("p", "No receiver matches."), clear);
    }
    const shown = groups.slice(0, groupsWanted);
    const matching = shown.reduce((sum, group) => sum + group.matches.length, 0);
    const filtered = Boolean(filter.text || filter.level);
    const rowsOf = (group) =>
      rowsWanted.get(group.channel) ?? rowsAtFirst(group, matching, filtered);
    const hidden = groups.length - shown.length;
    return [
      data.partial &&
        notice("warning", `Only the first ${count(totals.all)} receivers are loaded.`),
      columnHeadings(),
      shown.map((group) =>
        channelGroup(group, rowsOf(group), serverNow(), rowsWanted.has(group.channel)),
      ),
      hidden > 0 &&
        html("button.more", { "data-action": "groups" }, `Show more channels (${count(hidden)})`),
    ];
  }

  function setFilter(changes) {
    Object.assign(filter, changes);
    rowsWanted.clear();
    rememberLink(overviewLink({ q: filter.text, show: filter.level }));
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
    groups() {
      groupsWanted += SHOW_MORE_STEP;
      draw();
    },
  });

  return {
    page: "receivers",
    element,
    intervalMs: REFRESH_MS,
    async refresh() {
      data = await loadGroups();
      if (!closed) draw();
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
