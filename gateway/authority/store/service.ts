import { rm } from "node:fs/promises";
import { basename, resolve } from "node:path";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { zoneFilePath } from "../../../schema/config/values/paths.ts";
import type { Context } from "../../platform/context.ts";
import type { Service } from "../../platform/service.ts";
import { systemProblem } from "../../platform/system-error.ts";
import type { ChangeHistory } from "../../server/transfer/outgoing.ts";
import type { FileSource } from "../../zone/file-source.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { PurgeParts, ZoneStorage } from "../../zone/storage.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import { backUp, restore } from "./backup.ts";
import type { Journal, PastVersion, StoredChanges } from "./journal.ts";
import { JournalWriter } from "./journal-writer.ts";
import { LoadRetries } from "./load-retries.ts";
import { StorageLock } from "./lock.ts";
import { openJournal } from "./open-journal.ts";
import { SharedFiles } from "./shared-files.ts";
import { ZoneFileSync } from "./zone-file-sync.ts";
import { exportZone } from "./zone-file-writer.ts";

interface Parts {
  readonly journal: Journal;
  readonly writer: JournalWriter;
  readonly sync: ZoneFileSync;
}

type Uses = Context<{ zones: ZoneSet; files: FileSource }>;

/** Keeps zones on disk: in the journal before they are served, and in their files afterwards. */
export class StoreService implements Service, ZoneStorage, ChangeHistory {
  readonly holds = "contents";
  readonly #context: Uses;
  readonly #lock: StorageLock;
  readonly #retries: LoadRetries;
  readonly #shared: SharedFiles;
  #opened: Parts | undefined;

  constructor(context: Uses) {
    this.#context = context;
    this.#lock = new StorageLock(context.config.database["journal-db"]);
    this.#retries = new LoadRetries(context);
    this.#shared = new SharedFiles(context.zones, context.files);
  }

  async prepare(): Promise<void> {
    const context = this.#context;
    const isLocked = this.#lock.take();
    const journal = await openJournal(context);
    const writer = new JournalWriter(context, journal, this.#lock, this.#shared);
    const sync = new ZoneFileSync(context, journal, this.#shared);
    this.#opened = { journal, writer, sync };
    if (isLocked) await journal.discardLeftovers().catch((error) => context.log.warning({}, messageOf(error)));
    context.zones.steps.push(writer);
    context.zones.on("changed", (zone) => sync.consider(zone));
    context.zones.on("loadFailed", (zone, error) => this.#retries.consider(zone, error));
    context.zones.on("reconfigured", (zone, previous) => {
      sync.consider(zone);
      if (zone.config["journal-content"] === "all" && previous["journal-content"] !== "all") writer.copySoon(zone);
    });
    context.zones.on("removed", (zone) => {
      sync.cancel(zone);
      writer.cancelCopy(zone);
      zone.dropHeld("the zone is no longer served");
    });
  }

  async stop(): Promise<void> {
    await this.#retries.stop();
    await this.#opened?.sync.stop();
    await this.#opened?.writer.stop();
    await this.#opened?.journal.close();
    this.#lock.release();
  }

  changesSince({ name, config, contents }: ManagedZone, serial: number): StoredChanges | undefined {
    if (contents === undefined || config["journal-content"] === "none") return undefined;
    if (serial === contents.serial) return Object.assign([], { bytes: 0 });
    return this.#parts.journal.changesSince(name, serial, contents, config);
  }

  /** As `Journal.versions`. */
  versions({ name, config }: ManagedZone, limit: number, serial?: number): PastVersion[] {
    return config["journal-content"] === "none" ? [] : this.#parts.journal.versions(name, limit, serial);
  }

  /** When the zone file is next written, in Unix seconds. */
  nextFlush(zone: ManagedZone): number | undefined {
    return this.#parts.sync.nextWrite(zone);
  }

  /** Writes the zone's file now, or a file of that name in `directory`. `force` overrides `zonefile-sync: -1`. */
  async flush(zone: ManagedZone, { force, directory }: { force?: boolean; directory?: string } = {}): Promise<void> {
    const { contents, config, source } = zone;
    if (contents === undefined) throw new InputError({ cause: "the zone is not being served", fix: "load it first" });
    const hasFile = source === this.#context.files;
    if (directory !== undefined) {
      // An alias's settings name the file of its original.
      const path = resolve(directory, basename(hasFile ? config.file : zoneFilePath(".", "%s.zone", zone.origin)));
      if (!hasFile || path !== config.file)
        return exportZone(contents, path, this.#context.background, config["zonefile-skip"]);
    }
    if (!hasFile) {
      throw new InputError({ cause: "the zone is not kept in a file", fix: "name a directory with +outdir" });
    }
    if (config["zonefile-sync"] < 0 && !force) {
      throw new InputError({ cause: "zonefile-sync is -1", fix: "force the flush, or name a directory with +outdir" });
    }
    await this.#parts.sync.flush(zone);
    this.#parts.sync.consider(zone);
  }

  async purge(name: string, parts: PurgeParts, zoneFile?: string): Promise<void> {
    const journal = parts.has("journal");
    const zone = this.#context.zones.get(name);
    const remove = async (): Promise<void> => {
      if (journal) await this.#parts.journal.remove(name);
      if (zoneFile === undefined || (zone && this.#shared.otherUserOf(zone))) return;
      await rm(zoneFile, { force: true }).catch((error) => {
        throw systemProblem(`cannot delete ${zoneFile}`, error);
      });
    };
    if (zone === undefined) return remove();
    if (journal) this.#parts.writer.cancelCopy(zone);
    if (zoneFile !== undefined) await this.#parts.sync.abandon(zone);
    await zone.exclusively(remove);
  }

  async purgeOrphans(parts: PurgeParts): Promise<void> {
    if (!parts.has("journal")) return;
    const { journal } = this.#parts;
    const orphans = journal.zones().filter((name) => this.#context.zones.get(name) === undefined);
    await Promise.all(orphans.map((name) => journal.remove(name)));
  }

  backup(zones: Iterable<ManagedZone>, directory: string): Promise<void> {
    return backUp(this.#context, zones, directory);
  }

  async restore(zones: Iterable<ManagedZone>, directory: string): Promise<void> {
    const { journal, sync } = this.#parts;
    const chosen = [...zones];
    await restore(this.#context, journal, this.#shared, chosen, directory);
    // A zone that had the backup's records all along has not changed, but its file has.
    for (const zone of chosen) sync.consider(zone);
  }

  get #parts(): Parts {
    if (this.#opened === undefined) throw new Error("the journal is not open yet");
    return this.#opened;
  }
}
