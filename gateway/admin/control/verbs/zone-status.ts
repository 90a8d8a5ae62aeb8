import { relativeTime } from "../../../authority/dnssec/keys/times.ts";
import { type ZoneStatus, zoneStatus } from "../../operations/status.ts";
import { FILTERS, Flag, hasFlag, marked, type Unit } from "../protocol.ts";
import { chosen, perZone, type Verbs } from "./verb.ts";

type Figures = Record<string, string | number | false | undefined>;

export const zoneStatusVerbs: Verbs = {
  "zone-status": perZone((gateway, zone, request): Unit[] => {
    const status = zoneStatus(gateway, zone);
    if (hasFlag(request, Flag.JSON)) return [{ kind: "data", zone: zone.name, data: JSON.stringify(status) }];
    const groups = figuresOf(status, Math.ceil(gateway.clock.now()), request.filter?.includes(FILTERS.unixtime));
    const marks = marked(colourFlags(status));
    return [...chosen(FILTERS.status, request)]
      .flatMap((group) => Object.entries(groups[group]))
      .map(([type, value], index) => {
        const data = value === undefined || value === false ? "-" : `${value}`;
        return { kind: index === 0 ? "data" : "extra", ...marks, zone: zone.name, type, data };
      });
  }),
};

function figuresOf(status: ZoneStatus, now: number, asUnixTime = false): Record<keyof typeof FILTERS.status, Figures> {
  const { catalog } = status;
  const when = (time: number | undefined): string | undefined => {
    if (time === undefined) return undefined;
    if (time <= now) return status.frozen ? "frozen" : "pending";
    return asUnixTime ? `${Math.floor(time)}` : relativeTime(time, now, { asKnot: true });
  };
  return {
    role: { role: status.role === "primary" ? "master" : "slave" },
    serial: { serial: status.serial },
    transaction: { transaction: status.transaction && "open" },
    freeze: { freeze: status.frozen && "yes", "XFR-freeze": status.transfersFrozen && "yes" },
    catalog: { catalog: catalog?.zone ? `${catalog.zone}${catalog.group ? `#${catalog.group}` : ""}` : catalog?.role },
    // Scripts expect every one of Knot's events, also those that are never planned ahead here.
    events: {
      load: undefined,
      refresh: when(status.refreshAt),
      update: undefined,
      expiration: when(status.expiresAt),
      flush: when(status.flushAt),
      "backup/restore": undefined,
      notify: when(status.notifyAt),
      "re-sign": when(status.resignAt),
      "DS-check": undefined,
      "DS-push": undefined,
    },
  };
}

/** knotc colours a zone's name by these: empty, secondary, member of a followed catalog. */
function colourFlags({ serial, role, catalog }: ZoneStatus): string {
  return `${role === "secondary" ? "s" : ""}${serial === undefined ? "e" : ""}${catalog?.followed ? "m" : ""}`;
}
