import { existsSync } from "node:fs";
import type { Zone } from "../../../engine/image/zone.ts";
import { messageOf } from "../../../engine/problem.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import { Replacement } from "../../platform/files/durable.ts";
import { JobQueue } from "../../platform/job-queue.ts";
import { Queue } from "../../platform/queue.ts";
import { holdsVersion, versionDigest } from "../../zone/file-mark.ts";
import type { FileSource } from "../../zone/file-source.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { Journal } from "./journal.ts";
import { SharedFile, type SharedFiles } from "./shared-files.ts";
import { demandNoEdit, markOf, UnloadedEdit, writeZone } from "./zone-file-writer.ts";

const WRITES_AT_ONCE = 4;
const RETRY_SECONDS = 30;
/** A write costs as much as the zone is large. So that a stream of updates does not, each is followed by a rest. */
const REST_PER_SECOND_OF_WRITING = 4;

type Uses = Context<{ zones: ZoneSet; files: FileSource }>;

/** Keeps zone files up with their zones, `zonefile-sync` after a change. */
export class ZoneFileSync {
  readonly #context: Uses;
  readonly #journal: Journal;
  readonly #shared: SharedFiles;
  readonly #timed = new Map<ManagedZone, { readonly at: number; readonly timer: Timer }>();
  readonly #due = new Set<ManagedZone>();
  readonly #jobs = new JobQueue(() => WRITES_AT_ONCE);
  readonly #underWay = new Set<ManagedZone>();
  /** By the clock's `elapsed`. */
  readonly #restsUntil = new WeakMap<ManagedZone, number>();
  readonly #writes = new Queue<ManagedZone>();
  /** A fault is logged once, and not for every change while it lasts. */
  readonly #faults = new WeakMap<ManagedZone, string>();
  #isStopping = false;

  constructor(context: Uses, journal: Journal, shared: SharedFiles) {
    this.#shared = shared;
    this.#context = context;
    this.#journal = journal;
  }

  /** The zone, its file or its settings may have changed. */
  consider(zone: ManagedZone): void {
    if (this.#underWay.has(zone)) return;
    const wanted = zone.config["zonefile-sync"];
    const delay = Math.max(wanted, (this.#restsUntil.get(zone) ?? 0) - this.#context.clock.elapsed());
    if (wanted < 0 || !this.#isBehind(zone)) this.cancel(zone);
    else if (delay === 0 || this.#isStopping) this.#start(zone);
    else this.#startAfter(zone, delay);
  }

  cancel(zone: ManagedZone): void {
    this.#timed.get(zone)?.timer.cancel();
    this.#timed.delete(zone);
    this.#due.delete(zone);
  }

  /** Cancels, and waits for a write that is under way. */
  async abandon(zone: ManagedZone): Promise<void> {
    this.cancel(zone);
    do await this.#writes.settled(zone);
    while (this.#underWay.has(zone));
    this.cancel(zone);
  }

  nextWrite(zone: ManagedZone): number | undefined {
    return this.#timed.get(zone)?.at;
  }

  /** Resolves once the file holds the version that is served now, or a later one. */
  flush(zone: ManagedZone): Promise<void> {
    return this.#writes.run(() => this.#write(zone), zone);
  }

  /** Writes the files that are waiting for their time. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    for (const zone of [...this.#timed.keys()]) this.#start(zone);
    await this.#jobs.idle();
  }

  #isBehind(zone: ManagedZone): boolean {
    const { source, contents, fileMark, config } = zone;
    const { files, zones } = this.#context;
    return (
      source === files && contents !== undefined && !holdsVersion(fileMark, config.file, contents) && zones.has(zone)
    );
  }

  #startAfter(zone: ManagedZone, seconds: number): void {
    const { clock } = this.#context;
    const at = clock.now() + seconds;
    if (this.#isStopping || (this.nextWrite(zone) ?? Number.POSITIVE_INFINITY) <= at) return;
    this.#timed.get(zone)?.timer.cancel();
    this.#timed.set(zone, { at, timer: clock.after(seconds, () => this.#start(zone)) });
  }

  #start(zone: ManagedZone): void {
    this.cancel(zone);
    this.#due.add(zone);
    this.#jobs.add(async () => {
      if (!this.#due.delete(zone)) return;
      // Whoever froze the zone may have its file open in an editor.
      if (zone.frozen && !this.#isStopping) this.#startAfter(zone, 1);
      else await this.#catchUp(zone);
    });
  }

  async #catchUp(zone: ManagedZone): Promise<void> {
    const { clock } = this.#context;
    const began = clock.elapsed();
    this.#underWay.add(zone);
    try {
      await this.flush(zone).finally(() => this.#underWay.delete(zone));
      this.#restsUntil.set(zone, clock.elapsed() + REST_PER_SECOND_OF_WRITING * (clock.elapsed() - began));
      this.consider(zone);
    } catch (error) {
      this.#failed(zone, error);
    }
  }

  #failed(zone: ManagedZone, error: unknown): void {
    if (!this.#context.zones.has(zone)) return;
    const fault = `the zone file is not written: ${messageOf(error)}`;
    const severity = error instanceof UnloadedEdit || error instanceof SharedFile ? "warning" : "error";
    if (this.#faults.get(zone) !== fault) this.#context.log.write(severity, { zone: zone.name }, fault);
    this.#faults.set(zone, fault);
    // On a full disk, each try would take what room the journal has left.
    if (severity === "error") this.#restsUntil.set(zone, this.#context.clock.elapsed() + RETRY_SECONDS);
    this.#startAfter(zone, RETRY_SECONDS);
  }

  async #write(zone: ManagedZone): Promise<void> {
    const { contents, config, fileMark } = zone;
    if (contents === undefined || (!this.#isBehind(zone) && existsSync(config.file))) return;
    this.#shared.demandSoleUse(zone);
    demandNoEdit(zone);
    const replacement = new Replacement(config.file, { purpose: "sync" });
    let isInstalled = false;
    try {
      await writeZone(replacement, contents, this.#context.background, config["zonefile-skip"]);
      await zone.exclusively(async () => {
        // A file that was loaded in the meantime is newer than what we wrote.
        if (zone.fileMark?.stamps !== fileMark?.stamps || zone.config.file !== config.file || !zone.contents) return;
        await this.#install(zone, contents, replacement);
        isInstalled = true;
      });
    } finally {
      if (!isInstalled) await replacement.discard();
    }
    if (!isInstalled) return this.#write(zone);
    this.#faults.delete(zone);
    this.#context.log.info({ zone: zone.name }, `zone file written, serial ${contents.serial}`);
  }

  async #install(zone: ManagedZone, written: Zone, replacement: Replacement): Promise<void> {
    const { name, config, fileMark: old = markOf(config.file, []) } = zone;
    const digest = versionDigest(written);
    // After a crash between the two marks, the new file must not pass for a hand edit.
    await this.#journal.setFileMark(name, { ...old, digests: [...old.digests, digest] });
    // Again, since a zone that was loaded meanwhile may include the file.
    this.#shared.demandSoleUse(zone);
    demandNoEdit(zone);
    const installed = replacement.install();
    zone.fileMark = { ...old, ...markOf(config.file, [digest], old.lacksUpdates && zone.contents !== written) };
    await installed;
    await this.#journal.setFileMark(name, zone.fileMark);
  }
}
