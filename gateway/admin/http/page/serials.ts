import type { Zone } from "../../../../schema/api.ts";
import type { Serials } from "../../../../schema/api-zone.ts";
import { get, LONG_PATIENCE_MS, zonePath } from "./client.ts";
import { type Child, html, show } from "./dom.ts";
import { duration, relative } from "./format.ts";
import { card, note, pill, table, toned } from "./parts.ts";
import { refresh, type ZoneTab } from "./view.ts";

const ASK_SECONDS = 5;

export function serialsTab(name: string): ZoneTab {
  const places = html("div", { id: "serials", class: "stack" });
  let secondaries: Serials["secondaries"] | undefined;
  let dueAt = 0;

  /** Beside the poll, which a silent secondary would hold up. That also reports a server that has gone. */
  const ask = async (now: number): Promise<void> => {
    dueAt = Number.POSITIVE_INFINITY;
    const asking = get<Serials>(`${zonePath(name)}/serials`, {}, AbortSignal.timeout(LONG_PATIENCE_MS));
    secondaries = (await asking.catch(() => undefined))?.secondaries;
    dueAt = now + ASK_SECONDS;
    if (secondaries) refresh();
  };

  return {
    element: card("Where the zone is", [], places),
    update({ zone, status, now }) {
      if (now >= dueAt) void ask(now);
      const rows = [
        gatewayRow(zone, now),
        ...edgeRows(zone, status.edge?.url),
        ...(secondaries ?? []).map(secondaryRow),
      ];
      show(
        places,
        table(["Server", "Serial", "State", "Detail"], rows),
        note(secondaries ? "The secondaries are the remotes in the zone's notify." : "Asking the secondaries…"),
      );
    },
  };
}

function gatewayRow({ serial, refreshAt, expiresAt }: Zone, now: number): Child[] {
  const timers = [
    refreshAt && `refresh ${relative(refreshAt, now)}`,
    expiresAt && `expiry ${relative(expiresAt, now)}`,
  ];
  const state = serial === undefined ? pill("bad", "not loaded") : pill("good", "served");
  return ["This gateway", `${serial ?? "none"}`, state, timers.filter(Boolean).join(", ")];
}

function edgeRows({ edge }: Zone, url: string | undefined): Child[][] {
  if (edge === undefined) return [];
  const state = edge.lag >= 1 ? pill("warn", `${duration(edge.lag)} behind`) : pill("good", "up to date");
  return [
    ["The edge", `${edge.serial ?? "none"}`, edge.reason ? pill("quiet", "not published") : state, edge.reason ?? url],
  ];
}

function secondaryRow({ remote, address, serial, behind, error }: Serials["secondaries"][number]): Child[] {
  if (error)
    return [
      remote,
      "none",
      pill("bad", "no serial"),
      toned("bad", error.includes(address) ? error : `${address}: ${error}`),
    ];
  return [remote, `${serial}`, behind ? pill("warn", "behind") : pill("good", "up to date"), address];
}
