// The REST client. Paths are relative, so that a proxy may serve the dashboard under a prefix.

import { currentToken } from "./token.js";

/** Long enough for a large list from a busy server. After it the request counts as failed. */
const TIMEOUT_MS = 20_000;
/** Bounds the requests and the memory that one list can take. */
const MAX_PAGES = 50;
/** The Date header is in whole seconds and up to two old, so a smaller difference is noise. */
const CLOCK_TOLERANCE_S = 3;
/** The typical age of the Date header, which is added to it. */
const DATE_HEADER_AGE_S = 1;
let clockOffsetS = 0;

export class ApiError extends Error {
  /** `status` is 0 when there was no answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Unix time by the server's clock, which is the clock that scores are dated by. */
export function serverNow() {
  return Date.now() / 1000 + clockOffsetS;
}

export function receiverPath(channel, receiver) {
  return `v1/channels/${encodeURIComponent(channel)}/receivers/${encodeURIComponent(receiver)}`;
}

/** Resolves to a successful Response, or rejects with an ApiError. */
export async function request(path, query = {}, { method = "GET", body } = {}) {
  const headers = {};
  if (currentToken()) headers.Authorization = `Bearer ${currentToken()}`;
  if (body) headers["Content-Type"] = "application/json";
  let response;
  try {
    response = await fetch(path + queryString(query), {
      method,
      headers,
      body: body && JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
  } catch {
    throw new ApiError(0, "the server does not answer");
  }
  followClock(response.headers.get("Date"));
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail ?? `the server answered ${response.status}`);
}

export async function get(path, query) {
  const response = await request(path, query);
  return response.json().catch(() => {
    throw new ApiError(0, "the server's answer was cut short");
  });
}

/** Loads a paged list from `query.cursor` on. `next` is set if it has more than `maxPages`. */
export async function getAll(path, query = {}, maxPages = MAX_PAGES) {
  const items = [];
  let next = query.cursor;
  for (let count = 0; count < maxPages; count++) {
    const page = await get(path, { ...query, cursor: next });
    items.push(...page.items);
    next = page.next;
    if (!next) break;
  }
  return { items, next };
}

/** Returns `?a=1&b=2`, or "". An array repeats its name, and empty values are left out. */
export function queryString(query) {
  const parameters = new URLSearchParams();
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values].flat()) {
      if (value !== null && value !== undefined && value !== "") parameters.append(name, value);
    }
  }
  const text = parameters.toString();
  return text && `?${text}`;
}

/** Updates the offset between the browser's clock and the server's, from a Date header. */
function followClock(date) {
  const offsetS = (Date.parse(date) - Date.now()) / 1000 + DATE_HEADER_AGE_S;
  if (Math.abs(offsetS - clockOffsetS) > CLOCK_TOLERANCE_S) {
    clockOffsetS = Math.abs(offsetS) > CLOCK_TOLERANCE_S ? offsetS : 0;
  }
}
