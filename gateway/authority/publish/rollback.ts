import { equalBytes } from "../../../engine/bytes.ts";
import type { ApexKsks } from "../../../engine/dnssec/apex-ksks.ts";
import { apexKsks } from "../../../engine/dnssec/apex-ksks.ts";
import { readRrsig } from "../../../engine/dnssec/rrsig.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import type { ZoneEntry } from "../../../schema/edge/directory.ts";
import type { EdgeClient } from "../../client/edge/client.ts";
import { downloadKsks, downloadZone } from "../../client/edge/download.ts";
import { type Outcome, Publisher } from "./publisher.ts";
import { isSame, without } from "./reconcile.ts";

interface Rollback {
  readonly version: number;
  readonly publisher: string;
  /** By `canonicalText`. None means all the zones of `publisher`. */
  readonly zones: readonly string[];
  /** Zones that must not be at the edge now, whatever they once were. */
  readonly withheld: ReadonlySet<string>;
  /** Zones that must not be public now. */
  readonly private?: ReadonlySet<string>;
  /** Allows a version that `publish` signed with other keys than today's, or with none. */
  readonly newKeys?: boolean;
  /** Seconds since 1970. */
  readonly now: number;
}

/** Serves zones as an earlier version had them, in one commit that makes a new version. */
export async function rollBack(client: EdgeClient, rollback: Rollback): Promise<Outcome> {
  const { version, publisher, zones, withheld, now } = rollback;
  const earlierHead = await client.head(version);
  return new Publisher().change(client, async ({ head, directory }) => {
    const earlier = await directory.moveTo(earlierHead.directory, client, earlierHead.private?.directory);
    const entries = [...directory.zones.values(), ...earlier.zones.values()];
    const own = entries.filter(({ publishers }) => publishers.includes(publisher)).map(({ name }) => name);
    const names = new Set(zones.length > 0 ? zones : own);
    if (names.size === 0) {
      const cause = `no zone of version ${version} or of the newest was published by ${publisher}`;
      throw new InputError({ cause, fix: "name the zones, or set edge.id to their publisher" });
    }
    const edits = new Map<string, ZoneEntry | undefined>();
    for (const name of names) {
      const [current, wanted] = [directory.zones.get(name), earlier.zones.get(name)];
      if (!current && !wanted) throw new InputError({ cause: `the edge has no zone ${name}`, fix: "check the name" });
      if (withheld.has(name) && !wanted?.withheld) continue;
      const earlierEntry = restored(current, wanted, publisher);
      // A rollback makes nothing public.
      const entry =
        earlierEntry && (current?.private || rollback.private?.has(name))
          ? { ...earlierEntry, private: true }
          : earlierEntry;
      if (isSame(entry, current)) continue;
      if (entry?.contents && entry.contents.root !== current?.contents?.root) {
        const zone = await downloadZone(client, entry.contents);
        checkSignatures(name, zone, version, now);
        if (current?.source?.signed && current.contents && !rollback.newKeys)
          checkKeys(name, zone, await downloadKsks(client, current.contents), version);
      }
      edits.set(name, entry);
    }
    const summary = `rollback to version ${version}`;
    return { publisher, settings: head.settings, summary, edits, held: new Map(), pages: [] };
  });
}

function restored(
  current: ZoneEntry | undefined,
  wanted: ZoneEntry | undefined,
  publisher: string,
): ZoneEntry | undefined {
  if (!wanted) return current && without(publisher, current);
  if (!current?.contents || !wanted.contents) return wanted;
  if (current.contents.root === wanted.contents.root) return { ...current, modules: wanted.modules };
  const replaced = current.rolledBackFrom ?? current.contents.root;
  const rolledBackFrom = replaced === wanted.contents.root ? undefined : replaced;
  const latest = current.replacedSerial ?? current.contents.serial;
  const replacedSerial = isLaterSerial(latest, wanted.contents.serial) ? latest : undefined;
  // Who publishes the zone and when its secondary last refreshed are facts of today.
  return {
    ...current,
    contents: wanted.contents,
    modules: wanted.modules,
    source: wanted.source,
    rolledBackFrom,
    replacedSerial,
  };
}

/** Validating resolvers would turn an expired signature into SERVFAIL. */
function checkSignatures(name: string, zone: Zone, version: number, now: number): void {
  for (const { type, rdata } of zone.records()) {
    if (type !== Type.RRSIG) continue;
    const { expiration } = readRrsig(rdata, Math.floor(now));
    if (expiration >= Math.floor(now)) continue;
    throw new InputError({
      cause: `in version ${version}, ${name} has a signature that expired at ${new Date(expiration * 1000).toISOString()}`,
      fix: "choose a later version, or restore the records and sign them again",
    });
  }
}

function checkKeys(name: string, zone: Zone, today: ApexKsks | undefined, version: number): void {
  const then = apexKsks(zone)?.dnskeys ?? [];
  if (!today || today.dnskeys.some((dnskey) => then.some((other) => equalBytes(dnskey, other)))) return;
  throw new InputError({
    cause: `in version ${version}, ${name} shares no KSK with the one being served`,
    fix: "if the DS at the parent fits that version, add --new-keys",
  });
}
