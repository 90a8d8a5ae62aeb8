import { compareBytes, equalBytes, toHex } from "../../../engine/bytes.ts";
import { ZoneBuilder } from "../../../engine/image/builder.ts";
import type { Changeset } from "../../../engine/image/diff.ts";
import { Draft } from "../../../engine/image/draft.ts";
import { keyOf } from "../../../engine/image/key.ts";
import { isHashedSet, setIdOf } from "../../../engine/image/node.ts";
import { checkPlacement } from "../../../engine/image/placement.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { canonicalText, equalNames, type Name } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../engine/record.ts";
import { Refusal, refusing } from "../../platform/refusal.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { hashPage } from "../../zone/page-hash.ts";
import { existingName, missingTtl, type RecordView, viewOfZone } from "./records.ts";

interface EditedName {
  readonly key: Uint8Array;
  /** What the name had when it was first edited. */
  readonly before: readonly ResourceRecord[];
  readonly records: readonly ResourceRecord[];
}

const setOf = ({ type, rdata }: Pick<ResourceRecord, "type" | "rdata">): number => setIdOf(type, rdata);

/**
 * Edits that wait for a commit, laid over whatever version is being served. They are applied as a difference,
 * so an update or a re-signing that comes in between is kept. Unlike a Draft, they need no zone to start from.
 */
export class ZoneEdits implements RecordView {
  readonly #zone: Pick<ManagedZone, "origin" | "contents">;
  readonly #names = new Map<string, EditedName>();

  constructor(zone: Pick<ManagedZone, "origin" | "contents">) {
    this.#zone = zone;
  }

  recordsAt(name: Name): readonly ResourceRecord[] | undefined {
    const edited = this.#names.get(canonicalText(name));
    if (edited === undefined) return viewOfZone(this.#zone.contents).recordsAt(name);
    return edited.records.length > 0 ? edited.records : undefined;
  }

  *records(): Generator<ResourceRecord> {
    const edited = this.#inOrder();
    let next = 0;
    for (const record of viewOfZone(this.#zone.contents).records()) {
      if (this.#names.has(canonicalText(record.owner))) continue;
      const key = isHashedSet(setOf(record)) ? undefined : keyOf(record.owner, this.#zone.origin);
      while (next < edited.length && (!key || compareBytes(edited[next].key, key) < 0)) yield* edited[next++].records;
      yield record;
    }
    for (const { records } of edited.slice(next)) yield* records;
  }

  /** The record's TTL becomes its whole set's (RFC 2181 §5.2). An SOA takes the place of the old one. */
  add(
    { owner, type, rdata, ttl: given }: Omit<ResourceRecord, "ttl"> & { ttl: number | undefined },
    defaultTtl?: number,
  ): void {
    const id = setIdOf(type, rdata);
    refusing("invalid", () => checkPlacement(owner, owner.length, id, this.#zone.origin));
    const present = this.recordsAt(owner) ?? [];
    const set = present.filter((record) => setOf(record) === id);
    const ttl = given ?? set[0]?.ttl ?? defaultTtl;
    if (ttl === undefined) throw missingTtl();
    const others = set.filter((record) => !equalBytes(record.rdata, rdata));
    if (others.length < set.length && ttl === set[0].ttl) {
      throw new Refusal("record-exists", { cause: "the record is there already", fix: "leave it out" });
    }
    const records = [
      ...present.filter((record) => setOf(record) !== id),
      ...(type === Type.SOA ? [] : others.map((record) => ({ ...record, ttl }))),
      { owner, type, ttl, rdata },
    ];
    records.sort((a, b) => setOf(a) - setOf(b) || compareBytes(a.rdata, b.rdata));
    this.#put(owner, records);
  }

  /** Removes one record, the records of a type, or all that a name has. */
  remove(owner: Name, type?: number, rdata?: Uint8Array): void {
    const present = rdata ? (this.recordsAt(owner) ?? []) : existingName(this, owner);
    const kept = present.filter(
      (record) => (type !== undefined && record.type !== type) || (rdata && !equalBytes(record.rdata, rdata)),
    );
    if (type !== undefined && kept.length === present.length) {
      const problem = { cause: "the name has no such record", fix: "see zone-get for what it has" };
      throw new Refusal(rdata ? "no-such-record" : "not-found", problem);
    }
    this.#put(owner, kept);
  }

  changes(): Changeset {
    const names = this.#inOrder();
    return {
      removed: names.flatMap(({ before, records }) => lacking(before, records)),
      added: names.flatMap(({ before, records }) => lacking(records, before)),
    };
  }

  /** A zone keeps its SOA unless it is given another. */
  applyTo(current: Zone | undefined): Zone | undefined {
    const { origin } = this.#zone;
    const { removed, added } = this.changes();
    if (removed.length + added.length === 0) return undefined;
    if (current === undefined) {
      const builder = new ZoneBuilder(origin);
      for (const record of added) builder.add(record);
      return builder.finish(hashPage);
    }
    const draft = new Draft(current);
    const isSoa = ({ owner, type }: ResourceRecord): boolean => type === Type.SOA && equalNames(owner, origin);
    for (const record of removed) if (!isSoa(record)) draft.remove(record);
    if (added.some(isSoa)) draft.removeRRset(origin, Type.SOA);
    for (const record of added) draft.add(record);
    return draft.finish(hashPage);
  }

  #put(name: Name, records: readonly ResourceRecord[]): void {
    const text = canonicalText(name);
    const before = this.#names.get(text)?.before ?? this.recordsAt(name) ?? [];
    this.#names.set(text, { key: keyOf(name, this.#zone.origin), before, records });
  }

  #inOrder(): EditedName[] {
    return [...this.#names.values()].sort((a, b) => compareBytes(a.key, b.key));
  }
}

function lacking(records: readonly ResourceRecord[], from: readonly ResourceRecord[]): ResourceRecord[] {
  const identity = ({ type, ttl, rdata }: ResourceRecord): string => `${type} ${ttl} ${toHex(rdata)}`;
  const present = new Set(from.map(identity));
  return records.filter((record) => !present.has(identity(record)));
}
