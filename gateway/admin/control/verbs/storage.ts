import { Refusal } from "../../../platform/refusal.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { BackupChoice, BackupPart } from "../../operations/backups.ts";
import { purgeOrphans, purgeZone } from "../../operations/purge.ts";
import { FILTERS, type Fields, Flag, hasFlag } from "../protocol.ts";
import { chosen, logFailure, namedZone, perRequest, perZone, type Verb, type Verbs } from "./verb.ts";

const purgeServed = perZone((gateway, zone, request) => purgeZone(gateway, zone, chosen(FILTERS.purge, request)));
const purgeLeftovers = perRequest((gateway, request) =>
  purgeOrphans(gateway, chosen(FILTERS.purge, request), request.zone),
);

export const storageVerbs: Verbs = {
  "zone-backup": backupVerb("save"),
  "zone-restore": backupVerb("restore"),
  async "zone-purge"(exchange, requests) {
    for (const request of requests) {
      requireKnownFilters(request, [...Object.values(FILTERS.purge), FILTERS.orphan]);
      await (request.filter?.includes(FILTERS.orphan) ? purgeLeftovers : purgeServed)(exchange, [request]);
    }
  },
};

/** All the requests make one backup. */
function backupVerb(direction: "save" | "restore"): Verb {
  return async (exchange, requests) => {
    const { gateway } = exchange;
    const [first] = requests;
    const choice = { ...backupChoice(first), overwrite: hasFlag(first, Flag.FORCE) };
    if (!first.data)
      throw new Refusal("missing-parameter", { cause: "no directory is named", fix: "add +backupdir DIR" });
    const zones = new Set<ManagedZone>();
    for (const request of requests) for (const zone of await namedZone(exchange, request)) zones.add(zone);
    const named = requests.some(({ zone }) => zone === undefined) ? undefined : [...zones];
    if (named?.length === 0) return;
    const done = gateway.backups[direction](named, first.data, choice);
    if (hasFlag(first, Flag.BLOCKING)) await done;
    else done.catch((error) => logFailure(gateway, first, { error }));
  };
}

/** A filter of a later Knot narrows the command. Without it, everything would be deleted or replaced. */
function requireKnownFilters({ filter = "" }: Fields, known: readonly string[]): void {
  const unknown = [...filter].find((letter) => !known.includes(letter));
  if (unknown === undefined) return;
  throw new Refusal("unsupported", { cause: `the filter "${unknown}" is not known here`, fix: "leave it out" });
}

function backupChoice({ filter = "" }: Fields): BackupChoice {
  const letters = Object.values(FILTERS.backup).flatMap((letter) => [letter, letter.toUpperCase()]);
  requireKnownFilters({ filter }, [...letters, FILTERS.directory]);
  const choice: { [Part in BackupPart]?: boolean } = {};
  for (const [part, letter] of Object.entries(FILTERS.backup) as [BackupPart, string][]) {
    const [wanted, unwanted] = [letter, letter.toUpperCase()].map((mark) => filter.includes(mark));
    if (wanted && unwanted) {
      throw new Refusal("conflicting-parameters", { cause: `both +${part} and +no${part} are given`, fix: "keep one" });
    }
    if (wanted || unwanted) choice[part] = wanted;
  }
  return choice;
}
