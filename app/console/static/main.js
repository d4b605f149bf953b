// Signs in, and shows the page that the address names.

import { all, may, me, path, request } from "./api.js";
import { card, fill, h, link, note } from "./dom.js";
import { useZone } from "./format.js";
import { action, field, form, grid } from "./forms.js";
import { chargerPage } from "./pages/charger.js";
import { chargersPage } from "./pages/chargers.js";
import { codesPage } from "./pages/codes.js";
import { overviewPage } from "./pages/overview.js";
import { pricesPage } from "./pages/prices.js";
import { reportsPage } from "./pages/reports.js";
import { sessionPage } from "./pages/session.js";
import { sessionsPage } from "./pages/sessions.js";
import { newSitePage, settingsPage, sitesPage } from "./pages/sites.js";
import { tokensPage } from "./pages/tokens.js";

// Each tab's title, its page, and the page of one of its items.
const TABS = {
  "": ["Overview", overviewPage],
  sessions: ["Sessions", sessionsPage, sessionPage],
  chargers: ["Chargers", chargersPage, chargerPage],
  tokens: ["Tokens", tokensPage],
  prices: ["Prices", pricesPage],
  reports: ["Bills", reportsPage],
  codes: ["QR codes", codesPage],
  settings: ["Settings", settingsPage],
};

const top = document.getElementById("top"), page = document.getElementById("page");
const brand = () => h("a.brand", { href: "#/sites", "aria-label": "Chargeloom: all sites" }, h("img", { src: "/static/icon.svg", alt: "" }), h("span", "Chargeloom"));
const isOffered = (tab) => tab !== "codes" || may("operator");
let leaving = new AbortController();

function header(site, current) {
  const signOut = async () => (await request("DELETE", "/console/session"), location.reload());
  const tabs = Object.entries(TABS).filter(([tab]) => isOffered(tab));
  fill(top,
    h("div.line", brand(), site && h("strong.site", site.id), h("span.gap"), h("span.who", me.name === me.role ? me.name : `${me.name} (${me.role})`), link("/docs", "API"), action("Sign out", signOut)),
    site && h("nav", { "aria-label": "Site" }, tabs.map(([tab, [title]]) =>
      h("a", { href: path`#/sites/${site.id}/${tab}`, "aria-current": tab === current && "page" }, title))));
}

async function show() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  document.body.classList.remove("stale");
  page.ariaBusy = "true";
  let content, site;
  try {
    const [, section, name, tab = "", item] = location.hash.split("/").map(decodeURIComponent);
    const sites = await all("/sites");
    if (!section && sites.length === 1) return location.replace(path`#/sites/${sites[0].id}/`);
    site = sites.find((each) => each.id === name);
    if (signal.aborted) return;
    header(site, tab);
    if (name && !(site && Object.hasOwn(TABS, tab))) throw new Error("There is no such page.");
    useZone(site?.timezone ?? "UTC");
    const draw = site ? TABS[tab][item ? 2 : 1] : section === "new-site" || (!sites.length && may("admin")) ? newSitePage : sitesPage;
    content = await draw({ site, sites, item, signal, base: site && path`/sites/${site.id}`, reload: show });
  } catch (error) {
    content = [h("h1", "This page cannot be shown"), note("bad", error.message)];
  }
  if (signal.aborted) return;
  const simulated = site?.simulated && h("p.note.simulated", "This site is simulated: its chargers, cars, prices and history are made up.");
  fill(page, h("p.note.bad.when-stale", "The server is not answering, so this may be out of date."), simulated, content);
  page.ariaBusy = "false";
  document.title = [page.querySelector("h1")?.textContent, site?.id, "Chargeloom"].filter(Boolean).join(" · ");
  page.focus({ preventScroll: true });
}

function signInPage() {
  const hint = "The server prints an admin key at its first start.";
  const key = field("key", { type: "string" }, "", { label: "API key", type: "password", autocomplete: "current-password", required: true, hint });
  const signIn = async () => (await request("POST", "/console/session", { key: key.read() }), location.reload());
  fill(top, h("div.line", brand()));
  fill(page, h("div.narrow", h("h1", "Sign in"), card(null, form(grid([key]), "Sign in", signIn))));
  key.input.focus();
}

async function start() {
  // The demo's link. It is honoured only on this machine, so that nobody can be signed in by a stranger's link.
  const [, key] = location.hash.match(/^#key=(.+)/) ?? [];
  if (key) history.replaceState(null, "", "/");
  if (key && ["127.0.0.1", "localhost", "[::1]"].includes(location.hostname)) await request("POST", "/console/session", { key }).catch(() => null);
  Object.assign(me, await request("GET", "/console/session"));
  if (!me.role) return signInPage();
  addEventListener("hashchange", () => (scrollTo(0, 0), show()));
  await show();
}

start().catch((error) => fill(page, note("bad", error.message)));
