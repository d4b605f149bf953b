// A list of one kind of a site's named parts, such as its circuits, with the form that adds or edits one.

import { all, create, may, path, send } from "../api.js";
import { card, fill, h, table } from "../dom.js";
import { words } from "../format.js";
import { action, form, grid, nameField, values } from "../forms.js";

// `kind` has: noun; title and about; role, which may change them; columns; whenEmpty; describe, which gives the fields
// of a part or of null, as { usual, rare }; and may have: order; name, for a new one; warning, before one is deleted;
// and open, a [label, function] that gives more to show about a part. Gives the card, and a function that draws its list again.
export function partsCard(base, kind) {
  const { noun } = kind, list = h("div"), editor = h("div"), mayChange = may(kind.role);
  const route = (name) => `${base}/${noun}s${path`/${name}`}`, close = () => fill(editor, mayChange && h("button", { onclick: () => edit(null) }, `Add a ${noun}`));
  let drawn;

  function edit(part) {
    const name = nameField(`${words(noun)} name`), { usual, rare = [] } = kind.describe(part);
    Object.assign(name.input, { value: part?.id ?? kind.name?.() ?? "", readOnly: Boolean(part) });
    async function save() {
      const body = values([...usual, ...rare]);
      await (part ? send("PUT", route(part.id), body) : create(route(name.read()), body));
      await draw();
      close();
    }
    fill(editor, h("h3", part ? `Edit ${part.id}` : `A new ${noun}`),
      form([grid([name, ...usual]), rare.length > 0 && h("details", h("summary", "More"), grid(rare))], `Save the ${noun}`, save, action("Cancel", close)));
    (part ? usual[0] : name).input.focus();
  }
  const show = async (part) => fill(editor, await kind.open[1](part, route(part.id)), h("p", action("Close", close)));
  const remove = async (part) => (await send("DELETE", route(part.id)), await draw(), close());
  const buttons = (part) => h("div.actions", kind.open && action(kind.open[0], () => show(part)),
    mayChange && [action("Edit", () => edit(part)), action("Delete", () => remove(part), `Delete ${noun} ${part.id}? ${kind.warning ?? ""}`.trim())]);
  const columns = [[words(noun), (each) => each.id], ...kind.columns, (mayChange || kind.open) && ["Change", buttons]].filter(Boolean);

  async function draw() {
    const items = await all(`${base}/${noun}s`), fresh = table(columns, kind.order ? items.toSorted(kind.order) : items, kind.whenEmpty);
    kind.items = items;
    // Left alone while it stays the same, so that an error beside one of its buttons is not lost.
    if (drawn !== (drawn = fresh.textContent + JSON.stringify(items))) fill(list, fresh);
  }
  close();
  return [card(kind.title, h("p.quiet", kind.about), list, editor), draw];
}
