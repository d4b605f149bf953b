// The top of every page: where one is, and the tabs. On a phone they fold into a menu.

import { may, me, request } from "./api.js";
import { fill, h, link } from "./dom.js";
import { action } from "./forms.js";

const top = document.getElementById("top");
const brand = () => h("a.brand", { href: "#/sites", "aria-label": "Chargeloom: all sites" }, h("img", { src: "/static/icon.svg", alt: "" }), h("span", "Chargeloom"));
const signOut = async () => (await request("DELETE", "/console/session"), location.reload());

function unfold(isOpen) {
  top.classList.toggle("open", isOpen);
  top.querySelector("button.menu")?.setAttribute("aria-expanded", isOpen);
}

addEventListener("hashchange", () => unfold(false));

export const plainHeader = () => fill(top, h("div.line", brand()));

// `place` names the site or section. Each tab has an href, a title, a group, and whether it is current.
export function header({ place, tabs, hasAdministration }) {
  const tab = ({ href, title, isCurrent }) => h("a", { href, "aria-current": isCurrent && "page" }, title);
  const groups = [...Map.groupBy(tabs, (each) => each.group)];
  const menu = h("button.menu", { type: "button", onclick: () => unfold(!top.classList.contains("open")) }, "Menu");
  const folding = { onclick: (event) => event.target.closest("a") && unfold(false) };
  fill(top, h("div.line",
    brand(), place && h("strong.site", place), h("span.gap"),
    h("div.elsewhere", folding,
      h("span.who", me.name === me.role ? me.name : `${me.name} (${me.role})`),
      hasAdministration && link("#/admin/", may("admin") ? "Administration" : "Your password"), link("/docs", "API"), h("theme-choice")),
    action("Sign out", signOut), menu,
    tabs.length > 0 && h("nav", { "aria-label": place, ...folding }, groups.map(([title, members]) => h("div", title && h("small", title), members.map(tab))))));
  unfold(top.classList.contains("open"));
}
