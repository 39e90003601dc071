// The dashboard's URLs. The view and its filters are in the fragment, so any view can be shared.

import { queryString } from "./api.js";

export function currentRoute() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  return { path: path.split("/"), query: Object.fromEntries(new URLSearchParams(query)) };
}

export function overviewLink(query = {}) {
  return `#/${queryString(query)}`;
}

export function receiverLink(channel, receiver, query = {}) {
  return `#/receivers/${channel}/${receiver}${queryString(query)}`;
}

/** The page of one incident or, with no `id`, the list of them. */
export function incidentLink(id = null, query = {}) {
  return `#/incidents${id ? `/${id}` : ""}${queryString(query)}`;
}

/** The form for a silence, filled in with a `channel`, a `receiver` and a `rule`. */
export function silenceLink(scope) {
  return `#/silences${queryString(scope)}`;
}

export function reportLink(query = {}) {
  return `#/reports${queryString(query)}`;
}

/** Updates the URL after a change within a view, without loading the view again. */
export function rememberLink(link) {
  history.replaceState(null, "", link);
}
