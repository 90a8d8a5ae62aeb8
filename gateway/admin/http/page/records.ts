import type { Zone } from "../../../../schema/api.ts";
import type { RRsetPage } from "../../../../schema/api-zone.ts";
import { newestOnly, zonePath } from "./client.ts";
import { type Child, html, show } from "./dom.ts";
import { COMMON_TYPES, Editor, type RRset } from "./editor.ts";
import { sentence, shortOwner } from "./format.ts";
import { button, card, note, Pager, table, textInput, toned } from "./parts.ts";
import { refresh, type ZoneTab } from "./view.ts";

const SETS_SHOWN = 50;

export function recordsTab(name: string): ZoneTab {
  const search = textInput("Search records", { type: "search", placeholder: "Name, text or address" });
  const types = [...COMMON_TYPES.keys()].map((type) => html("option", {}, type));
  const type = html("select", { "aria-label": "Type" }, html("option", { value: "" }, "All types"), ...types);
  const adding = html("span");
  const list = html("div", { id: "records", class: "stack" });
  const pager = new Pager<string>(refresh);
  const find = newestOnly<RRsetPage>(`${zonePath(name)}/rrsets`);
  let shown = "";
  for (const control of [search, type]) {
    control.addEventListener("input", () => {
      pager.rewind();
      refresh();
    });
  }
  return {
    element: card("Records", [search, type, adding], list, pager.element),
    async update({ zone }) {
      const { readOnly, version } = zone;
      show(adding, version && !readOnly ? button("Add", () => Editor.add(zone.name), { class: "primary" }) : undefined);
      const query = { search: search.value.trim(), type: type.value, after: pager.cursor, limit: SETS_SHOWN };
      const wanted = JSON.stringify([version, readOnly, query]);
      if (wanted === shown) return;
      shown = "";
      if (version === undefined) return show(list, note("The zone is not loaded."));
      const page = await find(query);
      if (page === undefined) return;
      shown = wanted;
      const rows = page.rrsets.map((rrset) => rowOf(zone, rrset));
      show(
        list,
        readOnly && note(`Not editable here. ${sentence(readOnly.cause)}; ${readOnly.fix}.`),
        rows.length > 0 ? table(["Name", "Type", "TTL", "Data", ""], rows, "records") : note("No record matches."),
      );
      pager.leadTo(page.next);
    },
  };
}

function rowOf({ name: zone, readOnly }: Zone, rrset: RRset): Child[] {
  const { type, ttl, data, maintained } = rrset;
  const owner = shortOwner(rrset.owner, zone);
  const action = (text: string, act: (zone: string, rrset: RRset) => void): HTMLElement =>
    button(text, () => act(zone, rrset), { "aria-label": `${text} ${owner} ${type}` });
  const actions = maintained
    ? toned("quiet", "automatic")
    : html("span", {}, action("Edit", Editor.edit), type === "SOA" ? undefined : action("Delete", Editor.delete));
  const lines = html("div", {}, ...data.map((line) => html("code", {}, line)));
  return [owner, type, `${ttl}`, lines, readOnly ? undefined : actions];
}
