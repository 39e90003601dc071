// The overview's data: loads every channel and receiver, and counts, filters and sorts them. A
// group is one channel, as `{channel, source, sourceHealth, search, rows}`. A row is one receiver,
// as `{receiver, health, search}`, where `search` is what the filter looks at.

import { get, getAll, serverNow } from "./api.js";
import { matcher, searchable } from "./filter.js";
import { LEVELS, needsAttention, rank, receiverHealth, sourceHealth } from "./health.js";

/** The most pages loaded of any one list. It bounds what each refresh costs the server. */
const MAX_PAGES = 5;
/** The largest page that the API gives. */
const PAGE_SIZE = 1000;

export const compareNames = new Intl.Collator("en", { numeric: true }).compare;

/** Resolves to `{groups, partial}`. `partial` is true if there was too much to load it all. */
export async function loadGroups() {
  const { items, next } = await getAll("v1/channels", { limit: PAGE_SIZE }, MAX_PAGES);
  const { groups, partial } = await complete(items);
  return { groups, partial: partial || Boolean(next) };
}

/** Resolves to one channel's group. */
export async function loadGroup(channel) {
  const item = await get(`v1/channels/${channel}`, { limit: PAGE_SIZE });
  return (await complete([item])).groups[0];
}

/** Loads the rest of the channels' receivers. */
async function complete(items) {
  let partial = false;
  for (const channel of items.filter((item) => item.receivers_next)) {
    const query = { limit: PAGE_SIZE, cursor: channel.receivers_next };
    const rest = await getAll(`v1/channels/${channel.channel}/receivers`, query, MAX_PAGES - 1);
    channel.receivers.push(...rest.items);
    partial ||= Boolean(rest.next);
  }
  return { groups: items.map((channel) => toGroup(channel, serverNow())), partial };
}

/** Counts the rows in all, at each health level, and with an alert firing. */
export function countByLevel(rows) {
  const totals = { all: rows.length, alerting: 0 };
  for (const level in LEVELS) totals[level] = 0;
  for (const { health } of rows) {
    totals[health.level] += 1;
    if (health.firing) totals.alerting += 1;
  }
  return totals;
}

/** Returns the groups that match the filter, worst first, with their matching rows in `matches`. */
export function filterAndSort(groups, { text, level }) {
  const all = groups.flatMap((group) => [group, ...group.rows]).map(({ search }) => search);
  const isMatch = matcher(text, all);
  const hasLevel = (health) =>
    !level || (level === "alerting" ? health.firing : health.level === level);
  return groups
    .map((group) => ({
      ...group,
      matches: group.rows.filter((row) => hasLevel(row.health) && isMatch(row.search)),
      sourceMatches: !level && isMatch(group.search),
    }))
    .filter((group) => group.matches.length || group.sourceMatches)
    .sort((a, b) => groupRank(a) - groupRank(b) || compareNames(a.channel, b.channel));
}

function toGroup({ channel, source, receivers }, nowS) {
  const rows = receivers.map((receiver) => {
    const health = receiverHealth(receiver, nowS);
    const rules = receiver.alerts.map((alert) => alert.rule);
    const words = [
      `${channel}/${receiver.receiver}`,
      receiver.state,
      health.label,
      health.why,
      ...rules,
    ];
    return { receiver, health, search: searchable(words, receiver.labels) };
  });
  rows.sort(
    (a, b) =>
      rank(a.health) - rank(b.health) || compareNames(a.receiver.receiver, b.receiver.receiver),
  );
  const search = searchable([`${channel}/`], source?.labels);
  return { channel, source, sourceHealth: sourceHealth(source), search, rows };
}

/** Ranks a channel by its source or its worst receiver. Healthy ones tie, and so stay in order. */
function groupRank(group) {
  const ofSource = rank(group.sourceHealth);
  const worst = group.matches[0]?.health;
  return worst && needsAttention(worst) ? Math.min(ofSource, rank(worst)) : ofSource;
}
