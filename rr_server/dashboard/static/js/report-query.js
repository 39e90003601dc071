// What a report covers: its span, its grouping and its filters, as the page's URL holds them.

/** Each is `[name, label, first day, day after the last]`, in local days from today. */
const CALENDAR = [
  ["today", "Today", 0, null],
  ["yesterday", "Yesterday", -1, 0],
];
/** Each is `[name, label, seconds]`, and ends now. */
const RECENT = [
  ["1h", "1 hour", 3600],
  ["24h", "24 hours", 86_400],
  ["7d", "7 days", 7 * 86_400],
  ["30d", "30 days", 30 * 86_400],
];
const DEFAULT_SPAN = "24h";

export const PRESETS = [...RECENT, ...CALENDAR].map(([name, label]) => [name, label]);

/** Returns the URL's `query` with either a known `span`, or `from` and `to` in Unix seconds. */
export function choiceOf({ span, from, to, by, channel, receiver, label, order }) {
  const rest = { by: by || "channel", channel, receiver, label, order };
  if (Number(from) > 0 && Number(to) > 0) return { from: Number(from), to: Number(to), ...rest };
  return { span: PRESETS.some(([name]) => name === span) ? span : DEFAULT_SPAN, ...rest };
}

/** The API's parameters for a choice. Several labels are separated by commas. */
export function parametersOf({ span, from, to, by, channel, receiver, label }, nowS) {
  const labels = (label ?? "").split(/,(?=\s*[a-z][a-z0-9_]*=)/);
  return { since: from, until: to, ...spanOf(span, nowS), by, channel, receiver, label: labels };
}

function spanOf(span, nowS) {
  const recent = RECENT.find(([name]) => name === span);
  if (recent) return { since: -recent[2] };
  const days = CALENDAR.find(([name]) => name === span);
  return days && { since: midnight(nowS, days[2]), until: midnight(nowS, days[3]) };
}

/** A day is not always 24 hours long, so this goes by the calendar. */
function midnight(nowS, days) {
  if (days === null) return null;
  const now = new Date(nowS * 1000);
  return new Date(now.getFullYear(), now.getMonth(), now.getDate() + days) / 1000;
}
