import type { History, Version } from "../../../../schema/api-zone.ts";
import { get, newestOnly, send, zonePath } from "./client.ts";
import { type Child, html, show } from "./dom.ts";
import { moment } from "./format.ts";
import { button, card, confirmDialog, differenceOf, note, Pager, row, toned } from "./parts.ts";
import { refresh, type ZoneTab } from "./view.ts";

export function historyTab(name: string): ZoneTab {
  const path = `${zonePath(name)}/history`;
  const list = html("div", { id: "history" });
  const pager = new Pager<number>(refresh);
  const read = newestOnly<History>(path);
  /** The versions that the user has asked to see in full. */
  const opened = new Set<number>();
  let shown = "";

  const itemOf = (zone: string, version: Version): HTMLElement => {
    const { serial, at, source, difference, canUndo } = version;
    const open = (): void => {
      opened.add(serial);
      refresh();
    };
    const isCut = (difference === undefined || difference.omitted > 0) && !opened.has(serial);
    return html(
      "li",
      { class: "stack" },
      row(
        html("h3", {}, `${serial}`),
        toned(
          "quiet",
          at === undefined ? "time and source not recorded" : [moment(at), source].filter(Boolean).join(" · "),
        ),
        isCut ? button("Show more", open, { "aria-label": `Show more of ${serial}` }) : undefined,
        canUndo ? button("Undo", () => undo(zone, version), { "aria-label": `Undo ${serial}` }) : undefined,
      ),
      changesOf(zone, version),
    );
  };

  return {
    element: card("History", [], list, pager.element),
    async update({ zone }) {
      const wanted = JSON.stringify([zone.version, zone.readOnly, pager.cursor, opened.size]);
      if (wanted === shown) return;
      shown = "";
      const history = await read({ from: pager.cursor });
      if (history === undefined) return;
      const inFull = (version: Version) =>
        opened.has(version.serial) ? get<Version>(`${path}/${version.serial}`) : version;
      const items = (await Promise.all(history.versions.map(inFull))).map((version) => itemOf(zone.name, version));
      shown = wanted;
      show(
        list,
        items.length > 0
          ? html("ol", { class: "versions" }, ...items)
          : note("The journal has no change of this zone."),
      );
      pager.leadTo(history.next);
    },
  };
}

function changesOf(zone: string, { difference }: Version): Child {
  if (difference === undefined) return note("A very large change.");
  const isEmpty = difference.removed.length + difference.added.length === 0;
  return isEmpty ? note("Only signatures or the serial changed.") : differenceOf(difference, zone);
}

function undo(zone: string, { serial, difference }: Version): void {
  const reversed =
    difference && differenceOf({ ...difference, removed: difference.added, added: difference.removed }, zone);
  confirmDialog(`Undo ${serial}`, [note("This makes a new version. Later changes stay."), reversed], "Undo", () =>
    send("POST", `${zonePath(zone)}/history/${serial}/undo`).then(refresh),
  );
}
