import type { Zone } from "../../../engine/image/zone.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import { isDerived } from "../../../schema/config/options/derived.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import { DamagedData } from "../../platform/system-error.ts";
import type { CommitSteps } from "../../zone/commit.ts";
import { holdsVersion, versionDigest } from "../../zone/file-mark.ts";
import type { FileSource } from "../../zone/file-source.ts";
import { hasOwnSerial, isLoad } from "../../zone/intent.ts";
import type { Commit, ManagedZone, Recalled } from "../../zone/managed-zone.ts";
import { nextSerial } from "../../zone/serial.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { Journal, Version } from "./journal.ts";
import type { Head } from "./journal-tables.ts";
import { isLarge } from "./large-zone.ts";
import type { StorageLock } from "./lock.ts";
import type { SharedFiles } from "./shared-files.ts";
import { writeInCommit } from "./zone-file-writer.ts";

/** A copy that only makes the next start quicker waits until this start is over. */
const SPARE_COPY_DELAY_SECONDS = 5;

type Uses = Context<{ zones: ZoneSet; files: FileSource }>;

/** The store's part in every commit: what goes to disk before a version is served, and what comes back at a start. */
export class JournalWriter implements CommitSteps {
  readonly #context: Uses;
  readonly #journal: Journal;
  readonly #lock: StorageLock;
  readonly #shared: SharedFiles;
  readonly #awaitingCopy = new Map<ManagedZone, Timer>();
  readonly #underWay = new Set<Promise<void>>();

  constructor(context: Uses, journal: Journal, lock: StorageLock, shared: SharedFiles) {
    this.#shared = shared;
    this.#context = context;
    this.#journal = journal;
    this.#lock = lock;
  }

  recall(zone: ManagedZone): Promise<Recalled | undefined> | undefined {
    const head = zone.config["journal-content"] === "none" ? undefined : this.#journal.head(zone.name);
    return head && this.#read(zone, head);
  }

  serialAfter({ zone: { config } }: Commit, serial: number): number {
    const policy = config["catalog-role"] === "generate" ? "unixtime" : config["serial-policy"];
    return nextSerial(serial, policy, this.#context.clock.now(), config["serial-modulo"]);
  }

  async store(commit: Commit, next: Zone): Promise<void> {
    const { zone, kind, previous } = commit;
    const { name, config, fileMark } = zone;
    if (kind === "edit" && fileMark) commit.file = { ...fileMark, lacksUpdates: true };
    const hasFile = zone.source === this.#context.files;
    const isNew = previous === undefined || versionDigest(previous) !== versionDigest(next);
    // Were the zone to go back to its file, that would have to be read, touched or not.
    if (!hasFile && isNew && isLoad(commit)) zone.fileMark = undefined;
    const isInFile = hasFile && holdsVersion(commit.file ?? fileMark, config.file, next);
    if (!isInFile) this.#replaceLostJournal();
    const head = this.#journal.head(name);
    if (config["journal-content"] === "none") {
      if (head) await this.#journal.remove(name);
      if (!hasFile || isInFile || config["zonefile-sync"] !== 0) return;
      this.#shared.demandSoleUse(zone);
      zone.fileMark = commit.file ?? fileMark;
      commit.file = await writeInCommit(zone, next, this.#context.background);
      return;
    }
    if (previous !== undefined && this.#journal.holds(name, next)) return this.unchanged(commit);
    if (isInFile && previous === undefined && head === undefined) {
      if (isLarge(next)) return this.copySoon(zone);
      if (config["journal-content"] === "changes") return;
    }
    // The primary still has what a crash would lose here, and until now the zone has not been answered for.
    if (commit.remote && !hasOwnSerial(config) && previous === undefined && head === undefined && isLarge(next)) {
      return this.#finishBeforeStop(this.#copyNow(zone, commit));
    }
    try {
      await this.#append(zone, previous, this.#versionOf(zone, next, commit));
    } catch (error) {
      // The zone file has this version, so only the history is lost.
      if (!isInFile) throw error;
      this.#warn(zone, error);
    }
  }

  async unchanged({ zone, file }: Commit): Promise<void> {
    if (file) await this.#journal.setFileMark(zone.name, file).catch((error) => this.#warn(zone, error));
  }

  /** Puts the served version in the journal, unless a change has done that by then. */
  copySoon(zone: ManagedZone): void {
    if (this.#awaitingCopy.has(zone)) return;
    this.#awaitingCopy.set(
      zone,
      this.#context.clock.after(SPARE_COPY_DELAY_SECONDS, () => this.#copyNow(zone)),
    );
  }

  cancelCopy(zone: ManagedZone): void {
    this.#awaitingCopy.get(zone)?.cancel();
    this.#awaitingCopy.delete(zone);
  }

  async stop(): Promise<void> {
    try {
      this.#replaceLostJournal();
    } catch (error) {
      this.#context.log.error({}, messageOf(error));
    }
    await Promise.all([...this.#awaitingCopy.keys()].map((zone) => this.#copyNow(zone)));
    while (this.#underWay.size > 0) await Promise.all(this.#underWay);
  }

  /** What the lost journal had of the zones that are served is stored again, from memory. */
  #replaceLostJournal(): void {
    if (!this.#journal.isDisplaced) return;
    const { zones, log } = this.#context;
    this.#lock.take();
    log.warning({}, `the journal ${this.#journal.path} has been deleted or replaced; its zones are stored anew`);
    for (const name of this.#journal.startAnew()) {
      const zone = zones.get(name);
      if (zone) this.#finishBeforeStop(this.#copyNow(zone));
    }
  }

  #finishBeforeStop(work: Promise<void>): void {
    const tracked = work.finally(() => this.#underWay.delete(tracked));
    this.#underWay.add(tracked);
  }

  async #copyNow(zone: ManagedZone, commit?: Commit): Promise<void> {
    this.#awaitingCopy.get(zone)?.cancel();
    const copy = async (): Promise<void> => {
      const { contents, config, name } = zone;
      if (!contents || config["journal-content"] === "none" || this.#journal.holds(name, contents)) return;
      await this.#append(zone, undefined, this.#versionOf(zone, contents, commit));
    };
    await zone.exclusively(copy).catch((error) => this.#warn(zone, error));
    this.#awaitingCopy.delete(zone);
  }

  #versionOf(zone: ManagedZone, contents: Zone, commit?: Commit): Version {
    // A derived zone's copy is no base for the primary's next IXFR.
    const isBase = hasOwnSerial(zone.config) && !isDerived(zone.config);
    const primarySerial = isBase ? (commit?.primarySerial ?? zone.primarySerial) : undefined;
    const authorship = commit && { time: this.#context.clock.now(), author: authorOf(commit) };
    return {
      contents,
      primarySerial,
      fileMark: commit?.file ?? zone.fileMark,
      signedWith: commit?.signedWith,
      authorship,
    };
  }

  async #append(zone: ManagedZone, previous: Zone | undefined, version: Version): Promise<void> {
    const { name, config } = zone;
    // The disk may have become writable since the start.
    this.#lock.take();
    await this.#journal.append(name, previous, version, config);
    const renewal = this.#journal.renewCopy(name, version.contents, config);
    this.#finishBeforeStop(renewal.catch((error) => this.#warn(zone, error)));
  }

  async #read(zone: ManagedZone, head: Head): Promise<Recalled | undefined> {
    try {
      const contents = await this.#journal.read(zone.name, head);
      zone.fileMark ??= head.fileMark;
      zone.primarySerial = head.primarySerial;
      return { contents, signedWith: head.signedWith };
    } catch (error) {
      if (error instanceof DamagedData) return this.#salvage(zone, head, `the journal is damaged: ${error.cause}`);
      throw error;
    }
  }

  /** Does without the stored copy if no change is lost that way, and otherwise keeps the zone out of service. */
  async #salvage(zone: ManagedZone, head: Head, fault: string): Promise<Recalled | undefined> {
    const { files, log } = this.#context;
    const { name, config } = zone;
    const readsFile = zone.source === files && config["zonefile-load"] !== "none";
    const filed = readsFile ? (await files.compile(zone)).zone : undefined;
    const rebuilt = filed && this.#journal.rebuild(name, head, filed);
    if (rebuilt) {
      log.warning({ zone: name }, `${fault}; serial ${head.serial} is rebuilt from the zone file`);
      zone.fileMark ??= head.fileMark;
      zone.primarySerial = head.primarySerial;
      await this.#append(zone, undefined, this.#versionOf(zone, rebuilt)).catch((error) => this.#warn(zone, error));
      return { contents: rebuilt };
    }
    const hasOtherSource = zone.source !== files || config.master.length > 0;
    if (!hasOtherSource && !(filed && isLaterSerial(filed.serial, head.serial))) {
      throw new InputError({
        cause: `${fault}, and no zone file holds serial ${head.serial}`,
        fix: "restore a backup, or give up the changes by raising the file's serial above that",
      });
    }
    log.warning({ zone: name }, `${fault}; the zone starts again from its source`);
    await this.#journal.remove(name);
    return undefined;
  }

  #warn({ name }: ManagedZone, error: unknown): void {
    this.#context.log.throttled("warning", { zone: name }, `the journal is not up to date: ${messageOf(error)}`);
  }
}

function authorOf(commit: Commit): string | undefined {
  const { author, remote, zone } = commit;
  if (remote) return `transfer from ${remote.id}`;
  return author ?? (isLoad(commit) ? zone.source.describe?.(zone) : undefined);
}
