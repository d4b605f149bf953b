// Tags that a charger has just seen and that are nobody's. One click picks a tag, and the next its owner.

import { all, get, may, send } from "../api.js";
import { card, fill, h, note, table } from "../dom.js";
import { when } from "../format.js";
import { action, field, form, grid } from "../forms.js";

const MOST_OFFERED = 12;
const WHY = { accepted: "Charged free", unknown: "Refused", blocked: "Refused: it is blocked", expired: "Refused: it has expired", invalid: "Refused: it is invalid" };

const tagOf = ({ id_tag }) => (/^pin-[0-9a-f]{16}$/.test(id_tag) ? `A PIN (${id_tag.slice(4, 8)})` : id_tag);

async function chooser({ site, base }, seen, done) {
  const [drivers, vehicles] = await Promise.all([all("/drivers", { site: site.id }), all("/vehicles", { site: site.id })]);
  const known = [...drivers.map((each) => ["driver", each]), ...vehicles.map((each) => ["vehicle", each])]
    .map(([kind, { id, name, department, id_tags }]) => ({ to: { [kind]: id }, name: name ?? id, department, tags: id_tags.length }))
    .sort((one, other) => Math.sign(one.tags) - Math.sign(other.tags) || one.name.localeCompare(other.name));
  const give = async (to, name) => (await send("POST", `${base}/seen-tags/${seen.id}/give`, to), done(`${tagOf(seen)} now belongs to ${name}.`));
  const name = field("name", { type: "string" }, "", { required: true, hint: known.length ? "Type to search, or to add a new driver." : "" });
  const department = field("department", { type: "string" }, "", { hint: "Of a new driver." }), offered = h("div.actions");
  function offer() {
    const found = known.filter((each) => each.name.toLowerCase().includes(name.input.value.trim().toLowerCase()));
    fill(offered, found.slice(0, MOST_OFFERED).map((each) => action(each.department ? `${each.name} (${each.department})` : each.name, () => give(each.to, each.name))),
      found.length > MOST_OFFERED && h("span.quiet", `and ${found.length - MOST_OFFERED} more`));
  }
  name.input.addEventListener("input", offer);
  offer();
  const add = () => give({ name: name.read(), department: department.read() }, name.read());
  const cancel = h("button", { type: "button", onclick: () => done() }, "Cancel");
  return h("fieldset", h("legend", `Give ${tagOf(seen)} to`), offered, h("p"), form(grid([name, department]), "Give to a new driver", add, cancel));
}

// A card that is hidden while it has nothing to show, and the function that brings it up to date.
export function seenTags(context, { onGiven = () => null, most = 10, isWanted = () => true } = {}) {
  const list = h("div"), below = h("div"), element = card("Tags that are nobody's", list, below);
  let drawn;
  async function done(said) {
    fill(below, said && note("good", said));
    await Promise.all([draw(), onGiven()]);
  }
  async function choose(seen) {
    fill(below, await chooser(context, seen, done));
    below.scrollIntoView({ block: "nearest" });
  }
  const columns = [
    ["Tag", (each) => h("code", tagOf(each))],
    ["Seen", (each) => `${when(each.seen_at)} at ${each.charger}`],
    ["Outcome", (each) => WHY[each.status] ?? each.status],
    may("operator") && ["Owner", (each) => action("Give to…", () => choose(each))],
  ].filter(Boolean);
  async function draw() {
    const items = (await get(`${context.base}/seen-tags`)).items.filter(isWanted).slice(0, most);
    element.hidden = !items.length && !below.hasChildNodes();
    if (drawn !== (drawn = JSON.stringify(items))) fill(list, items.length > 0 && table(columns, items));
  }
  return { element, draw };
}
