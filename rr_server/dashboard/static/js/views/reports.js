// The availability report for a span, which can be printed or exported.

import { get, request, serverNow } from "../api.js";
import { html, onAction, render } from "../dom.js";
import { download } from "../download.js";
import { count, plural, sentence } from "../format.js";
import { icon } from "../icons.js";
import { rememberLink, reportLink } from "../routes.js";
import { card, notice, segments, toast } from "../widgets.js";
import { ReportForm } from "./report-form.js";
import { incidentsTable, rowsTable, totals, worstFirst } from "./report-table.js";

const PATH = "v1/reports/availability";
/** A report reads every receiver and changes slowly, so it is loaded again only at this age. */
const MAX_AGE_MS = 60_000;
/** How soon a report that could not be loaded is tried again. */
const RETRY_MS = 2000;
/** The rest are behind a button, so that a large fleet's page stays quick. Printing shows all. */
const ROWS_AT_FIRST = 100;
const ORDERS = [
  ["worst", "Worst first"],
  ["name", "By name"],
];
const spanFormat = new Intl.DateTimeFormat(undefined, {
  ...{ year: "numeric", month: "short", day: "numeric" },
  ...{ hour: "2-digit", minute: "2-digit", hourCycle: "h23", timeZoneName: "short" },
});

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

const PRESETS = [...RECENT, ...CALENDAR].map(([name, label]) => [name, label]);

export function reportsView(query) {
  let choice = choiceOf(query);
  let report = null;
  let problem = null;
  let loadedMs = 0;
  let showsAll = false;
  const closed = new AbortController();
  const form = new ReportForm(choice, choose);
  const controls = html("header");
  const body = html("div.stack");
  const choices = html("section.card.screen-only", controls, form.element);
  const element = html("div.stack.report", choices, body);

  async function refresh() {
    if (Date.now() - loadedMs < MAX_AGE_MS) return;
    const asked = choice;
    const answer = await get(PATH, parametersOf(asked, serverNow())).catch((error) => error);
    if (asked !== choice || closed.signal.aborted) return;
    if (answer instanceof Error) {
      // A span or a filter that the server refuses is not worth trying again.
      if (answer.status !== 422) throw answer;
      [report, problem] = [null, answer.message];
    } else {
      [report, problem] = [answer, null];
      form.show(report);
    }
    loadedMs = Date.now();
    draw();
  }

  function choose(changes) {
    choice = choiceOf({ ...choice, ...changes });
    [report, problem, loadedMs] = [null, null, 0];
    rememberLink(reportLink(choice));
    draw();
    refresh().catch((error) => toast(sentence(error.message)));
  }

  function draw(withAllRows = showsAll) {
    render(
      controls,
      html("div.controls", segments("span", "Span", PRESETS, choice.span)),
      exports(report),
    );
    if (report) render(body, sections(report, choice, withAllRows));
    else render(body, problem ? notice("warning", sentence(problem)) : html("p.empty", "Loading…"));
  }

  /** Asks for the span on the page, which is not that of the preset by now. */
  async function save(format) {
    const { since, until, by } = report;
    const answer = await request(PATH, { ...parametersOf(choice, 0), since, until, format });
    const stamps = [since, until].map((time) => `${time.slice(0, 16).replace(/[-:]/g, "")}Z`);
    download(await answer.blob(), `availability-by-${by}-${stamps.join("-")}.${format}`);
  }

  onAction(element, {
    span({ value }) {
      form.releaseSpan();
      choose({ span: value, from: null, to: null });
    },
    order({ value }) {
      choice.order = value;
      rememberLink(reportLink(choice));
      draw();
    },
    all: () => draw((showsAll = true)),
    save: ({ format }) => save(format).catch((error) => toast(sentence(error.message))),
    print: () => print(),
  });
  addEventListener("beforeprint", () => draw(true), { signal: closed.signal });
  addEventListener("afterprint", () => draw(), { signal: closed.signal });
  document.title = "Availability · rrvqm";
  draw();
  return { page: "reports", element, intervalMs: RETRY_MS, refresh, close: () => closed.abort() };
}

function exports(report) {
  const disabled = report ? null : "";
  const button = (format) =>
    html(
      "button",
      { "data-action": "save", "data-format": format, disabled },
      icon("download"),
      format.toUpperCase(),
    );
  return html(
    "div.controls",
    ["csv", "json"].map(button),
    html("button", { "data-action": "print", disabled }, "Print"),
  );
}

function sections(report, choice, withAllRows) {
  const { total, items, incidents } = report;
  const span = spanFormat.formatRange(new Date(report.since), new Date(report.until));
  const filters = ["channel", "receiver", "label"].filter((name) => choice[name]);
  const scope = [
    span,
    plural(total.receivers, "receiver"),
    ...filters.map((name) => `${name} ${choice[name]}`),
  ];
  const heading = html("div", html("h1", "Availability"), html("p.muted", scope.join(" · ")));
  if (!items.length)
    return html("section.card", heading, html("p.muted", "There are no such receivers."));
  const order = choice.order === "name" ? "name" : "worst";
  const rows = (order === "name" ? items : worstFirst(items)).slice(
    0,
    withAllRows ? Infinity : ROWS_AT_FIRST,
  );
  const rest = items.length - rows.length;
  return [
    html("section.card", heading, totals(report), explanation(total)),
    html(
      "section.card",
      html(
        "header",
        html("h2", `By ${report.by}`),
        html("div.controls.screen-only", segments("order", "Order", ORDERS, order)),
      ),
      rowsTable(report, rows, choice),
      rest > 0 && html("button.link", { "data-action": "all" }, `Show ${count(rest)} more`),
    ),
    card(
      "Worst incidents",
      incidents.length ? incidentsTable(incidents) : html("p.muted", "None in this span."),
      report.incidents_truncated &&
        notice("info", "Only the worst incidents of the span were searched for these receivers."),
    ),
  ];
}

function explanation({ receivers, estimated_s: estimatedS }) {
  return html(
    "small",
    "Availability is the share of the measured time that was good or degraded. ",
    "Bad includes a frozen, black or wrong picture, and lost or wrong sound. ",
    "Sound that is out of sync is at least degraded. ",
    receivers > 1 && "The times of several receivers are their mean, and add up to the span. ",
    estimatedS > 0 &&
      html("strong", "Some times are estimated, from summaries of each minute."),
  );
}

/** Returns the URL's `query` with either a known `span`, or `from` and `to` in Unix seconds. */
function choiceOf({ span, from, to, by, channel, receiver, label, order }) {
  const rest = { by: by || "channel", channel, receiver, label, order };
  if (Number(from) > 0 && Number(to) > 0) return { from: Number(from), to: Number(to), ...rest };
  return { span: PRESETS.some(([name]) => name === span) ? span : DEFAULT_SPAN, ...rest };
}

/** The API's parameters for a choice. Several labels are separated by commas. */
function parametersOf({ span, from, to, by, channel, receiver, label }, nowS) {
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
