import type { Changeset } from "../../../engine/image/diff.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError } from "../../../engine/problem.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import type { ZoneConfig } from "../../../schema/config/config.ts";
import { DamagedData } from "../../platform/system-error.ts";
import type { Background } from "../../platform/threads/background.ts";
import { type FileMark, versionDigest } from "../../zone/file-mark.ts";
import { changesMoreNamesThan, damaged, decodeChange, encodeChange, isIntact, replay } from "./change-format.ts";
import { Copies } from "./copies.ts";
import type { Authorship, ChangeRow } from "./journal-tables.ts";
import { type Copy, type Head, JournalTables } from "./journal-tables.ts";
import { inBackground, isLarge } from "./large-zone.ts";

/** A change of more names is worked out in a background thread. */
const LARGE_CHANGE_NAMES = 5000;
/** A new copy is due once there is a change to replay for this many records, within the two bounds. */
const RECORDS_PER_REPLAYED_CHANGE = 50;
const FEW_REPLAYED_CHANGES = 20;
const MOST_REPLAYED_CHANGES = 5000;
const FEW_REPLAYED_BYTES = 64 * 1024;

type Limits = Pick<ZoneConfig, "journal-max-depth" | "journal-max-usage">;

export interface Version extends Pick<Head, "primarySerial" | "fileMark" | "signedWith"> {
  readonly contents: Zone;
  readonly authorship?: Authorship;
}

/** A version in a zone's history. A release that kept no authors left neither `time` nor `author`. */
export interface PastVersion extends ChangeRow {
  readonly serial: number;
  /** Reads the change that made it, which is gone if the journal has moved on far enough. */
  change(): Uint8Array | undefined;
}

/** Read all at once, so that the journal may move on while they are in use. */
export interface StoredChanges extends Iterable<Changeset> {
  /** The memory that they take. */
  readonly bytes: number;
}

/** Zone versions on disk, by zone name. Calls that write to one zone must not overlap. */
export class Journal {
  readonly #tables: JournalTables;
  readonly #copies: Copies;
  readonly #background: Background;
  /** The copies being renewed in the background. One that is taken out of here is no longer wanted. */
  readonly #renewals = new Map<string, Zone>();
  /** Zones whose last write failed, perhaps when it could be read already. */
  readonly #unsure = new Set<string>();

  constructor(directory: string, background: Background, { durable = true } = {}) {
    this.#tables = new JournalTables(directory, durable);
    this.#copies = new Copies(directory, background);
    this.#background = background;
  }

  get path(): string {
    return this.#tables.database.path;
  }

  /** Its file has been deleted, moved or replaced, so every write is refused. */
  get isDisplaced(): boolean {
    return this.#tables.database.isDisplaced;
  }

  /** Leaves a displaced file for one under the journal's name. Returns the zones that need storing again. */
  startAnew(): string[] {
    this.#renewals.clear();
    return this.#tables.abandon();
  }

  /** Whether this is the zone's latest version, and known to be on the disk. */
  holds(name: string, contents: Zone): boolean {
    return !this.#unsure.has(name) && this.head(name)?.digest === versionDigest(contents);
  }

  zones(): string[] {
    return this.#tables.zones();
  }

  head(name: string): Head | undefined {
    return this.#tables.head(name);
  }

  /** The latest version. Throws DamagedData. */
  async read(name: string, head: Head): Promise<Zone> {
    const changes = this.#tables.changesFrom(name, head.copyAt + 1).map(({ data }) => data);
    const zone = await this.#copies.read(this.#tables.copy(name), changes);
    if (zone.serial !== head.serial) throw damaged("a change is missing");
    return zone;
  }

  /** The latest version from an earlier one that was found elsewhere, if the changes reach back to it. */
  rebuild(name: string, head: Head, earlier: Zone): Zone | undefined {
    try {
      const changes = earlier.serial === head.serial ? [] : this.#between(name, earlier.serial, head.serial, head, 0);
      const rebuilt = changes && replay(earlier, changes);
      return rebuilt && versionDigest(rebuilt) === head.digest ? rebuilt : undefined;
    } catch (error) {
      if (error instanceof DamagedData) return undefined;
      throw error;
    }
  }

  /** Resolves once the version is on disk. `previous` is the one that it follows. */
  async append(name: string, previous: Zone | undefined, version: Version, limits: Limits): Promise<void> {
    const { contents, primarySerial, fileMark, signedWith } = version;
    const old = this.head(name);
    const follows = previous !== undefined && isLaterSerial(contents.serial, previous.serial);
    const change = follows ? await this.#encode(previous, contents, limits["journal-max-usage"]) : undefined;
    const continues = previous !== undefined && change !== undefined && old?.digest === versionDigest(previous);
    const position = (old?.position ?? 0) + 1;
    const size = change?.length ?? 0;
    const needsCopy =
      !continues || this.#lacksCopy(name) || (!isLarge(contents) && isCopyDue(old, contents, limits, size));
    if (needsCopy) this.#renewals.delete(name);
    const copy = needsCopy ? await this.#copies.make(contents) : undefined;
    // With two versions under one serial, the next change would not fit every secondary that has that serial.
    const isAmbiguous = previous?.serial === contents.serial && versionDigest(previous) !== versionDigest(contents);
    const fresh = { copyAt: position, historyFrom: isAmbiguous ? position + 2 : position, bytes: 0, bytesSinceCopy: 0 };

    this.#unsure.add(name);
    await this.#writeWithCopy(name, copy, () => {
      const head = continues ? this.head(name) : undefined;
      if (continues && head?.digest !== old.digest) {
        throw new InputError({ cause: "the journal was replaced during the change", fix: "try again" });
      }
      const base = head ?? fresh;
      if (!continues) this.#tables.dropChanges(name);
      if (previous && change) this.#tables.addChange(name, position, previous.serial, change);
      if (change && version.authorship) this.#tables.addAuthor(name, position, version.authorship);
      return this.#trim(name, limits, {
        position,
        serial: contents.serial,
        digest: versionDigest(contents),
        copyAt: copy ? position : base.copyAt,
        historyFrom: base.historyFrom,
        bytes: base.bytes + size,
        bytesSinceCopy: copy ? 0 : base.bytesSinceCopy + size,
        primarySerial,
        fileMark,
        signedWith,
      });
    });
    this.#unsure.delete(name);
  }

  /** Replaces a large zone's copy with `contents`, its latest version, if that is due. `append` may go on meanwhile. */
  async renewCopy(name: string, contents: Zone, limits: Limits): Promise<void> {
    const then = isLarge(contents) && !this.#renewals.has(name) && this.head(name);
    if (!then || !isCopyDue(then, contents, limits, 0)) return;
    this.#renewals.set(name, contents);
    const isWanted = (): boolean => this.#renewals.get(name) === contents;
    try {
      await this.#writeWithCopy(name, await this.#copies.make(contents), () => {
        const head = this.head(name);
        if (head === undefined || !isWanted()) return undefined;
        const bytesSinceCopy = head.bytesSinceCopy - then.bytesSinceCopy;
        return this.#trim(name, limits, { ...head, copyAt: then.position, bytesSinceCopy });
      });
    } finally {
      if (isWanted()) this.#renewals.delete(name);
    }
  }

  /** Does nothing for a zone that is not stored. */
  async setFileMark(name: string, fileMark: FileMark | undefined): Promise<void> {
    const stored = this.head(name);
    if (stored === undefined || JSON.stringify(stored.fileMark) === JSON.stringify(fileMark)) return;
    await this.#tables.write(() => {
      const head = this.head(name);
      if (head) this.#tables.setHead(name, { ...head, fileMark });
    });
  }

  async remove(name: string): Promise<void> {
    if (this.head(name) === undefined) return;
    this.#renewals.delete(name);
    let file: string | undefined;
    await this.#tables.write(() => {
      this.#tables.dropHead(name);
      this.#tables.dropChanges(name);
      file = this.#tables.setCopy(name, undefined);
    });
    await this.#copies.discard(file);
  }

  changesSince(name: string, serial: number, served: Zone, limits: Limits): StoredChanges | undefined {
    const head = this.head(name);
    // After a write that failed, the journal is behind what is served.
    const isBehind = head?.serial === served.serial && head.digest !== versionDigest(served);
    if (head === undefined || isBehind) return undefined;
    const changes = this.#between(name, serial, served.serial, head, earliestServed(head, limits));
    if (changes === undefined) return undefined;
    const bytes = changes.reduce((sum, { length }) => sum + length, 0);
    return { bytes, [Symbol.iterator]: () => changes.values().map(decodeChange) };
  }

  /** The newest first, from the one with `serial` or else from the latest. */
  versions(name: string, limit: number, serial?: number): PastVersion[] {
    const head = this.head(name);
    if (head === undefined) return [];
    const newest = serial ?? head.serial;
    const next = newest === head.serial ? head.position + 1 : this.#tables.positionOf(name, newest, 0);
    const rows = next === undefined ? [] : this.#tables.changesUpTo(name, next - 1, limit);
    return rows.map((row, i) => ({
      ...row,
      serial: rows[i - 1]?.fromSerial ?? newest,
      change: () => this.#tables.changeAt(name, row.position),
    }));
  }

  /** All that are kept, the oldest first. Throws DamagedData. */
  changes(name: string): Changeset[] {
    return this.#tables.changesFrom(name, 0).map(({ data }) => decodeChange(data));
  }

  /** Does nothing for a zone that is not stored. */
  async setPrimarySerial(name: string, primarySerial: number): Promise<void> {
    const head = this.head(name);
    if (head) await this.#tables.write(() => this.#tables.setHead(name, { ...head, primarySerial }));
  }

  /** Reads the whole database, and throws DamagedData if its structure is not sound. */
  check(): void {
    const verdict = this.#tables.database.get<{ quick_check: string }>("PRAGMA quick_check(1)");
    if (verdict?.quick_check !== "ok") throw damaged(`the journal ${this.path} is damaged`);
  }

  discardLeftovers(): Promise<void> {
    return this.#copies.discardAllBut(() => this.#tables.copyFiles());
  }

  /** `serving` says that the gateway goes on. */
  close({ serving = false } = {}): Promise<void> {
    return this.#tables.close(serving);
  }

  #lacksCopy(name: string): boolean {
    const file = this.#tables.copyFile(name);
    return file !== undefined && !this.#copies.has(file);
  }

  #between(name: string, from: number, to: number, head: Head, earliest: number): Uint8Array[] | undefined {
    const start = this.#tables.positionOf(name, from, earliest);
    if (start === undefined) return undefined;
    const rows = this.#tables.changesFrom(name, start);
    const end = to === head.serial ? rows.length : rows.findLastIndex(({ fromSerial }) => fromSerial === to);
    const changes = rows.slice(0, end).map(({ data }) => data);
    return end >= 0 && rows.length === head.position - start + 1 && changes.every(isIntact) ? changes : undefined;
  }

  async #encode(before: Zone, after: Zone, limit: number): Promise<Uint8Array | undefined> {
    if (!changesMoreNamesThan(LARGE_CHANGE_NAMES, before, after)) return encodeChange(before, after, limit);
    return inBackground(this.#background, "encodeChange", before.share(), after.share(), limit);
  }

  /** Stores the head that `work` gives, and the copy with it. Whichever copy is then unused loses its file. */
  async #writeWithCopy(name: string, copy: Copy | undefined, work: () => Head | undefined): Promise<void> {
    let unused = copy?.file;
    // After a failure the new file stays until the next start, since the write may have reached the disk all the same.
    await this.#tables.write(() => {
      const head = work();
      if (head === undefined) return;
      this.#tables.setHead(name, head);
      if (copy) unused = this.#tables.setCopy(name, copy);
    });
    await this.#copies.discard(unused);
  }

  /** Drops the oldest changes that are over a limit, but none that the copy lacks. */
  #trim(name: string, limits: Limits, head: Head): Head {
    const tooDeep = Math.min(head.copyAt, head.position - limits["journal-max-depth"]);
    let bytes = head.bytes - this.#tables.dropChanges(name, Math.max(tooDeep, 0));
    while (bytes > limits["journal-max-usage"]) {
      const oldest = this.#tables.firstChange(name, 0);
      if (oldest === undefined || oldest.position > head.copyAt) break;
      bytes -= this.#tables.dropChanges(name, oldest.position);
    }
    return { ...head, bytes };
  }
}

function earliestServed({ historyFrom, position }: Head, limits: Limits): number {
  return Math.max(historyFrom, position - limits["journal-max-depth"] + 1);
}

/** A copy costs as much as the zone is large, so a larger zone goes longer between two. */
function isCopyDue(head: Head, { layout }: Zone, limits: Limits, addedBytes: number): boolean {
  const fewest = Math.min(limits["journal-max-depth"], FEW_REPLAYED_CHANGES);
  const changes = Math.max(fewest, Math.min(layout.recordCount / RECORDS_PER_REPLAYED_CHANGE, MOST_REPLAYED_CHANGES));
  const bytes = Math.min(limits["journal-max-usage"], Math.max(layout.wireSize / 4, FEW_REPLAYED_BYTES));
  return head.position - head.copyAt >= changes || head.bytesSinceCopy + addedBytes > bytes;
}
