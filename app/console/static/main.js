// Shows the page that the address names. The pages are listed in tabs.js.

import { all, may, me, path, request } from "./api.js";
import { fill, h, note } from "./dom.js";
import { useZone } from "./format.js";
import { header, plainHeader } from "./header.js";
import { signInByLink, signInPage } from "./pages/sign-in.js";
import { newSitePage, sitesPage } from "./pages/sites.js";
import { ADMIN_TABS, SITE_TABS } from "./tabs.js";

const page = document.getElementById("page");
let leaving = new AbortController();

// One tab's question that fails must not take the other tabs with it.
const ask = async (question, where) => question(where);
async function offeredOf(tabs, where) {
  const answers = await Promise.all(Object.values(tabs).map(({ offered = () => true }) => ask(offered, where).catch(() => false)));
  return Object.keys(tabs).filter((_, at) => answers[at]);
}

async function firstOf(tabs, offered, where) {
  for (const name of offered) if (tabs[name].first && (await ask(tabs[name].first, where).catch(() => false))) return name;
  return offered[0];
}

function noSuchPage() {
  throw new Error("There is no such page.");
}

// What an address leads to: the header's tabs, the function that draws the page, and what that is given.
async function find([, section, ...rest], sites) {
  const isAdmin = section === "admin", name = isAdmin ? undefined : rest.shift(), [asked, item] = rest;
  const site = sites.find((each) => each.id === name), where = { site, base: site && path`/sites/${site.id}` };
  const tabs = isAdmin ? ADMIN_TABS : site ? SITE_TABS : {};
  const [offered, administration] = await Promise.all([offeredOf(tabs, where), offeredOf(ADMIN_TABS, {})]);
  const current = asked || (await firstOf(tabs, offered, where));
  const outside = section === "new-site" || (!sites.length && may("admin") && !me.sites) ? newSitePage : sitesPage;
  return {
    place: isAdmin ? "Administration" : site?.id,
    tabs: offered.map((each) => ({ ...tabs[each], href: `#${where.base ?? "/admin"}/${each}`, isCurrent: each === current })),
    hasAdministration: administration.length > 0,
    draw: isAdmin || name ? (Object.hasOwn(tabs, current) && tabs[current][item ? "item" : "page"]) || noSuchPage : outside,
    context: { ...where, sites, item },
  };
}

async function show() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  document.body.classList.remove("stale");
  page.ariaBusy = "true";
  let content, site;
  try {
    const address = location.hash.split("/").map(decodeURIComponent), sites = await all("/sites");
    if (signal.aborted) return;
    if (!address[1] && sites.length === 1) return location.replace(path`#/sites/${sites[0].id}/`);
    const found = await find(address, sites);
    if (signal.aborted) return;
    ({ site } = found.context);
    header(found);
    useZone(site?.timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone);
    content = await found.draw({ ...found.context, signal, reload: show });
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

async function start() {
  await signInByLink();
  Object.assign(me, await request("GET", "/console/session"));
  if (!me.role) {
    plainHeader();
    fill(page, await signInPage());
    return page.querySelector("input")?.focus();
  }
  addEventListener("hashchange", () => (scrollTo(0, 0), show()));
  await show();
}

start().catch((error) => fill(page, note("bad", error.message)));
