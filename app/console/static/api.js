// The REST API, as the signed-in key.

import { explain } from "./errors.js";

export const me = {};
const ROLES = ["viewer", "operator", "admin"];
export const may = (role) => ROLES.indexOf(me.role) >= ROLES.indexOf(role);

// A template tag that escapes each value as one segment of a path.
export const path = (parts, ...values) => String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export function query(wanted) {
  const given = new URLSearchParams(Object.entries(wanted).filter(([, value]) => value != null && value !== ""));
  return given.size ? `?${given}` : "";
}

export async function request(method, url, body, headers = {}) {
  let response;
  try {
    const sent = body instanceof Blob || body === undefined ? body : JSON.stringify(body);
    response = await fetch(url, { method, body: sent, headers: { "X-CSRF-Token": me.csrf ?? "none", ...headers } });
  } catch {
    throw new Error("The server cannot be reached.");
  }
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  if (response.status === 401 && me.role) location.reload();
  const problem = typeof answer?.detail === "string" ? answer : { detail: `The server is not answering as it should (error ${response.status}). Try again in a minute.` };
  throw Object.assign(new Error(explain(problem).map((each) => each.text).join("; ")), { status: response.status, errors: problem.errors, problem });
}

export const send = (method, route, body) => request(method, `/api/v1${route}`, body);
// A PUT that is refused if the name is taken, on the routes that heed If-None-Match.
export const create = (route, body) => request("PUT", `/api/v1${route}`, body, { "If-None-Match": "*" });
export const get = (route, wanted = {}) => send("GET", route + query(wanted));
export const getOrNull = (route) => get(route).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

export async function all(route, wanted = {}) {
  const items = [];
  for (let cursor; cursor !== null; ) {
    const page = await get(route, { ...wanted, cursor, limit: 1000 });
    items.push(...page.items);
    cursor = page.next;
  }
  return items;
}

let described;
export const openapi = () => (described ??= request("GET", "/openapi.json"));

// By name, as a request takes them.
export const schemas = async () =>
  Object.fromEntries(Object.entries((await openapi()).components.schemas).map(([name, schema]) => [name.replace("-Input", ""), schema]));

const GAP_MS = 1000;

// Draws now, again whenever the site changes, and every few seconds for the meters, until the page is left.
export async function live({ site, signal }, draw, everyMs = 5000) {
  await draw();
  if (signal.aborted) return;
  let busy = false, again = false, stream;
  async function refresh() {
    if (signal.aborted || document.hidden) return;
    if (busy) return void (again = true);
    busy = true;
    const began = performance.now();
    document.body.classList.toggle("stale", await draw().then(() => false, () => true));
    // A large site is drawn less often, so that the page stays quick.
    await new Promise((resolve) => setTimeout(resolve, Math.max(GAP_MS, 3 * (performance.now() - began))));
    busy = false;
    if (again) (again = false), refresh();
  }
  // A browser keeps only a few connections to one server, so a hidden tab gives its stream up.
  function listen() {
    stream?.close();
    if (document.hidden || signal.aborted) return;
    stream = new EventSource(`/api/v1/events/stream${query({ site: site.id })}`);
    for (const kind of ["open", "changed"]) stream.addEventListener(kind, refresh);
  }
  const timer = setInterval(() => (stream?.readyState === EventSource.CLOSED && listen(), refresh()), everyMs);
  document.addEventListener("visibilitychange", listen, { signal });
  signal.addEventListener("abort", () => (clearInterval(timer), listen()));
  listen();
}
