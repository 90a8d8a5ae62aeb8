import { existsSync } from "node:fs";
import { join } from "node:path";
import { equalBytes } from "../../../../../engine/bytes.ts";
import { keyTag } from "../../../../../engine/dnssec/keys/dnskey.ts";
import { SIGNER_TYPES } from "../../../../../engine/dnssec/rrsets.ts";
import type { Changeset } from "../../../../../engine/image/diff.ts";
import { Draft } from "../../../../../engine/image/draft.ts";
import type { Zone } from "../../../../../engine/image/zone.ts";
import { canonicalText, equalNames } from "../../../../../engine/name.ts";
import { InputError } from "../../../../../engine/problem.ts";
import { Type } from "../../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../../engine/record.ts";
import { formatRdata, formatRecord } from "../../../../../engine/records/rdata.ts";
import { isLaterSerial } from "../../../../../engine/serial.ts";
import type { Context } from "../../../../platform/context.ts";
import { isCopy } from "../../../../zone/intent.ts";
import type { Commit, ManagedZone } from "../../../../zone/managed-zone.ts";
import { hashPage } from "../../../../zone/page-hash.ts";
import { withSerial } from "../../../../zone/serial.ts";
import type { KeyDatabase } from "../database.ts";
import type { ZoneKeys } from "../zone-keys.ts";
import { type History, readKnotJournal } from "./journal.ts";

/** The records that signing makes anew, so that nothing is lost with them. */
const MAINTAINED: readonly number[] = [...SIGNER_TYPES, Type.SOA, Type.ZONEMD];

/** Carries on from where Knot left a zone: with what only its journal holds, and from a higher serial. */
export class Takeover {
  readonly #context: Context;
  readonly #keys: KeyDatabase;
  #journal: { readonly config: object; readonly paths: readonly string[] } | undefined;

  constructor(context: Context, keys: KeyDatabase) {
    this.#context = context;
    this.#keys = keys;
  }

  /** For the first version of a zone that we have no history of. */
  firstVersion(commit: Commit, loaded: Zone): Zone {
    const { zone, kind, file } = commit;
    const { master, "dnssec-signing": signed } = zone.config;
    // Such a secondary has the primary's serials, and gets from it whatever it lacks.
    if (isCopy(zone.config) && !signed) return loaded;
    const found = this.#history(zone, (history) => ({
      serial: history.lastSerial,
      zone: kind === "import" && file ? this.#catchUp(commit, loaded, history) : loaded,
    }));
    const served = [found?.serial];
    if (signed) {
      const { state, revision } = this.#keys.read(zone.name);
      if (master.length > 0) served.push(state.localSerial);
      if (revision === 0 && state.keys.length > 0) served.push(loaded.serial);
    }
    let next = found?.zone ?? loaded;
    for (const serial of served) {
      if (serial === undefined || isLaterSerial(next.serial, serial)) continue;
      if (signed || serial !== next.serial) next = withSerial(next, (serial + 1) >>> 0);
    }
    return next;
  }

  /** For a zone that could not be loaded: Knot may have served it from its journal alone. */
  explainMissing(zone: ManagedZone): void {
    const serial = isCopy(zone.config) ? undefined : this.#history(zone, ({ lastSerial }) => lastSerial);
    if (serial !== undefined)
      this.#warn(zone, `Knot's journal has this zone up to serial ${serial}; ${howToFlush(zone)}`);
  }

  /** The records that Knot's journal has added to the apex. */
  apexRecords(zone: ManagedZone): ResourceRecord[] {
    const added = this.#history(zone, (history) => [
      ...history.base(),
      ...(history.changesSince(history.firstSerial) ?? []).flatMap((change) => change.added),
    ]);
    return added?.filter(({ owner }) => equalNames(owner, zone.origin)) ?? [];
  }

  /** After going back to Knot and coming here again, our own state may be of keys that no cache has any more. */
  refuseIfKnotMovedOn(zone: ManagedZone, { keys, takenOver = [] }: ZoneKeys, loaded: Zone): void {
    const known = [...takenOver, ...keys.map(({ id }) => id)];
    const knots = this.#keys.knot.everywhere(zone.origin).flatMap(({ state }) => state.keys);
    const newer = knots.filter(({ id }) => !known.includes(id));
    if (newer.length === 0) return;
    const published = [
      ...(loaded.rrset(zone.origin, Type.DNSKEY)?.rdatas ?? []),
      ...this.apexRecords(zone).map(({ rdata }) => rdata),
    ];
    const used = newer.find(({ dnskey }) => published.some((rdata) => equalBytes(rdata, dnskey)));
    if (!used) return;
    throw new InputError({
      cause: `knotd has published the new key ${keyTag(used.dnskey)} since Sheetbend last signed the zone`,
      fix: `to take over again, stop Sheetbend and move sheetbend-keys.sqlite out of ${this.#keys.directory}`,
    });
  }

  #catchUp(commit: Commit, loaded: Zone, history: History): Zone {
    const { zone, file } = commit;
    // With this setting the file's serial says nothing of which changes it has.
    const isPlaced = zone.config["zonefile-load"] !== "difference-no-serial";
    const following = isPlaced ? history.changesSince(loaded.serial) : undefined;
    const lacking = lackedBy(loaded, following ?? history.changesSince(history.flushedSerial) ?? []);
    const next = following?.length ? applied(loaded, following) : loaded;
    if (lacking.length === 0) return next;
    if (following && file) commit.file = { ...file, lacksUpdates: true };
    const what = `Knot's journal has unflushed changes that the zone file lacks (${lacking.length}, the first: ${lacking[0]})`;
    const outcome = following
      ? "they are taken over"
      : "they are NOT served, as the file is not the one they were made to";
    this.#warn(zone, `${what}, and ${outcome}; ${howToFlush(zone)}`);
    return next;
  }

  #history<Result>(zone: ManagedZone, read: (history: History) => Result): Result | undefined {
    const { config } = this.#context;
    if (this.#journal?.config !== config) {
      const directories = [config.database["journal-db"], ...config.knotPlaces.journal];
      this.#journal = { config, paths: directories.map((place) => join(place, "data.mdb")).filter(existsSync) };
    }
    try {
      const results = this.#journal.paths.values().map((path) => readKnotJournal(path, zone.origin, read));
      return results.find((result) => result !== undefined);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.#warn(
        zone,
        `changes that the zone file lacks may be left in Knot's journal: ${error.cause}; ${howToFlush(zone)}`,
      );
      return undefined;
    }
  }

  #warn({ name }: ManagedZone, message: string): void {
    this.#context.log.warning({ zone: name, op: "takeover" }, message);
  }
}

function howToFlush({ name }: ManagedZone): string {
  return `to have Knot write the zone file, run \`knotc -f zone-flush ${name}\` under knotd with the file as Knot left it`;
}

function applied(zone: Zone, changes: readonly Changeset[]): Zone {
  const draft = new Draft(zone);
  for (const { removed, added } of changes) {
    for (const record of removed) {
      if (record.type === Type.SOA) draft.removeRRset(record.owner, Type.SOA);
      else draft.remove(record);
    }
    for (const record of added) draft.add(record);
  }
  return draft.finish(hashPage);
}

/** What the changes would still do to the zone, in words. */
function lackedBy(zone: Zone, changes: readonly Changeset[]): string[] {
  const outcome = new Map<string, { record: ResourceRecord; present: boolean }>();
  const note = (records: ResourceRecord[], present: boolean): void => {
    for (const record of records.filter(({ type }) => !MAINTAINED.includes(type))) {
      const { owner, type, rdata } = record;
      outcome.set(`${canonicalText(owner)} ${type} ${formatRdata(type, rdata)}`, { record, present });
    }
  };
  for (const { removed, added } of changes) {
    note(removed, false);
    note(added, true);
  }
  const has = ({ owner, type, rdata }: ResourceRecord): boolean =>
    zone.rrset(owner, type)?.rdatas.some((other) => equalBytes(other, rdata)) ?? false;
  return [...outcome.values()]
    .filter(({ record, present }) => has(record) !== present)
    .map(({ record, present }) => `${present ? "add" : "delete"} ${formatRecord(record).replace(/\s+/g, " ")}`);
}
