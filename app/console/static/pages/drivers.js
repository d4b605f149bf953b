// Drivers: their names, departments and tags, and their data.

import { create, get, live, may, me, path, query, schemas, send } from "../api.js";
import { card, fill, fold, h, link, note, table } from "../dom.js";
import { action, field, fields, form, grid, paged, values } from "../forms.js";
import { seenTags } from "./seen-tags.js";
import { statementLink } from "./statement.js";
import { siteChoice } from "./tokens.js";

const nameOf = (driver) => driver.name ?? driver.id;
const newId = () => `d-${[...crypto.getRandomValues(new Uint8Array(5))].map((each) => each.toString(16).padStart(2, "0")).join("")}`;

export async function driversPage(context) {
  const { site, sites, base } = context, { DriverBody } = await schemas();
  const editor = h("div"), said = h("div"), adding = fold("Add or change a driver", false, editor), departments = h("datalist", { id: "departments" });
  const search = field("q", { type: "string" }, "", { label: "Name, department or tag", type: "search" });
  const deleted = field("deleted", { type: "boolean" }, false, { label: "Those who have been deleted" });
  const columns = [
    ["Name", (each) => link(statementLink(base, { by: "driver", id: each.id }), nameOf(each))],
    ["Department", (each) => each.department],
    ["Tags", (each) => (each.id_tags.length ? h("code", each.id_tags.join(", ")) : null)],
    sites.length > 1 && ["Sites", (each) => each.sites?.join(", ") ?? "Every site"],
    may("operator") && ["Change", (each) => h("button", { onclick: () => edit(each) }, "Edit")],
  ].filter(Boolean);
  const list = paged((cursor) => get("/drivers", { site: site.id, q: search.read(), deleted: deleted.read() || null, cursor, limit: 100 }), (items) => {
    const isSearch = search.read() || deleted.read();
    adding.open ||= !items.length && !isSearch;
    fill(departments, [...new Set(items.map((each) => each.department).filter(Boolean))].map((value) => h("option", { value })));
    const byName = items.toSorted((one, other) => nameOf(one).localeCompare(nameOf(other)));
    return table(columns, byName, isSearch ? "Nobody matches." : "No drivers yet. Add one, or hold a tag up to a charger and it appears here.");
  });

  async function finish(words) {
    edit();
    fill(said, note("good", words));
    await Promise.all([list.show(), seen.draw()]);
  }

  function dataOf(driver) {
    const route = path`/drivers/${driver.id}`, name = nameOf(driver);
    return [
      h("a.button", { href: `/api/v1${route}/export`, download: true }, "Export their data"),
      !driver.is_deleted && action("Delete", async () => (await send("DELETE", route), finish(`${name} is deleted.`)),
        `Delete ${name}? Their tags are taken back. Past sessions and statements keep their name.`),
      may("admin") && action("Erase their data", async () => finish(`Their data is erased. Statements now call them ${(await send("POST", `${route}/erase`)).id}.`),
        `Erase the name and tags of ${name} from every record? This cannot be undone. The sums stay.`),
      h("button", { type: "button", onclick: () => edit() }, "Cancel"),
    ];
  }

  function edit(driver = null) {
    const own = fields(DriverBody, driver ?? {}, {
      name: { required: true, hint: "" },
      department: { list: "departments", hint: driver?.department ? "Earlier sessions stay with the present one." : "" },
      id_tags: { label: "Tags", hint: "With commas between. Or leave it empty, and hold their tag up to a charger." },
    });
    const id = !driver && field("id", { type: "string" }, "", { label: "Staff number", hint: "For exports. One is made up unless given." });
    const known = siteChoice(sites, driver ? driver.sites : [site.id], "Known at");
    async function save() {
      const route = path`/drivers/${driver?.id ?? id.read() ?? newId()}`, body = { ...values(own), sites: known.read() };
      body.id_tags = body.id_tags?.filter(Boolean);
      const put = async (move_tags) => ((await (driver ? send("PUT", route + query({ move_tags }), body) : create(route + query({ move_tags }), body))), finish(`${body.name} is saved.`));
      try {
        await put();
      } catch (error) {
        if (error.status !== 409) throw error;
        return [note("warn", error.message), action("Move the tag to this driver", () => put(true))];
      }
    }
    fill(said);
    fill(editor, form([grid([...own, id].filter(Boolean)), sites.length > 1 && known.element], "Save the driver", save, driver && dataOf(driver)));
    if (driver) (adding.open = true), own[0].input.focus();
  }

  const seen = seenTags(context, { onGiven: list.show });
  edit();
  await Promise.all([list.show(), live(context, seen.draw, 3000)]);
  return [
    h("div.line", h("h1", "Drivers"), h("span.gap"), h("a.button", { href: `/api/v1/drivers.csv${query({ site: site.id })}`, download: true }, "Export as CSV")),
    me.sites && h("p.quiet", "These are your own. A driver whom this site shares with others is on its statements too, and is not listed."),
    seen.element,
    may("operator") && [adding, departments, said],
    card(null, form(grid([search, deleted]), "Search", list.show), list.element),
  ];
}
