import { existsSync } from "node:fs";
import type { Zone } from "../../../engine/image/zone.ts";
import { messageOf } from "../../../engine/problem.ts";
import type { Gateway } from "../../gateway.ts";
import type { Alarm } from "../../platform/clock.ts";
import { holdsVersion, versionDigest } from "../../zone/file-mark.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { Journal } from "./journal.ts";
import { SharedFile, type SharedFiles } from "./shared-files.ts";
import { demandNoEdit, markOf, Replacement, UnloadedEdit } from "./zone-file-writer.ts";

const WRITES_AT_ONCE = 4;
const RETRY_SECONDS = 30;
/** A write costs as much as the zone is large. So that a stream of updates does not, each is followed by a rest. */
const REST_PER_SECOND_OF_WRITING = 4;

type Host = Pick<Gateway, "zones" | "files" | "background" | "clock" | "log">;

/** Keeps zone files up with their zones, `zonefile-sync` after a change. */
export class ZoneFileSync {
  readonly #host: Host;
  readonly #journal: Journal;
  readonly #shared: SharedFiles;
  readonly #timed = new Map<ManagedZone, { readonly at: number; readonly alarm: Alarm }>();
  readonly #due = new Set<ManagedZone>();
  readonly #workers = new Set<Promise<void>>();
  readonly #underWay = new Set<ManagedZone>();
  /** By the clock's `elapsed`. */
  readonly #restsUntil = new WeakMap<ManagedZone, number>();
  /** Each zone's latest write, for the next to wait for. */
  readonly #writes = new WeakMap<ManagedZone, Promise<void>>();
  /** A fault is logged once, and not for every change while it lasts. */
  readonly #faults = new WeakMap<ManagedZone, string>();
  #isStopping = false;

  constructor(host: Host, journal: Journal, shared: SharedFiles) {
    this.#shared = shared;
    this.#host = host;
    this.#journal = journal;
  }

  /** The zone, its file or its settings may have changed. */
  consider(zone: ManagedZone): void {
    if (this.#underWay.has(zone)) return;
    const wanted = zone.config["zonefile-sync"];
    const delay = Math.max(wanted, (this.#restsUntil.get(zone) ?? 0) - this.#host.clock.elapsed());
    if (wanted < 0 || !this.#isBehind(zone)) this.cancel(zone);
    else if (delay === 0 || this.#isStopping) this.#start(zone);
    else this.#startAfter(zone, delay);
  }

  cancel(zone: ManagedZone): void {
    this.#timed.get(zone)?.alarm.cancel();
    this.#timed.delete(zone);
    this.#due.delete(zone);
  }

  /** Cancels, and waits for a write that is under way. */
  async abandon(zone: ManagedZone): Promise<void> {
    this.cancel(zone);
    do await Promise.allSettled([this.#writes.get(zone)]);
    while (this.#underWay.has(zone));
    this.cancel(zone);
  }

  nextWrite(zone: ManagedZone): number | undefined {
    return this.#timed.get(zone)?.at;
  }

  /** Resolves once the file holds the version that is served now, or a later one. */
  flush(zone: ManagedZone): Promise<void> {
    const write = (): Promise<void> => this.#write(zone);
    const written = (this.#writes.get(zone) ?? Promise.resolve()).then(write, write);
    this.#writes.set(zone, written);
    return written;
  }

  /** Writes the files that are waiting for their time. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    for (const zone of [...this.#timed.keys()]) this.#start(zone);
    while (this.#workers.size > 0) await Promise.all(this.#workers);
  }

  #isBehind(zone: ManagedZone): boolean {
    const { source, contents, fileMark, config } = zone;
    const { files, zones } = this.#host;
    return (
      source === files && contents !== undefined && !holdsVersion(fileMark, config.file, contents) && zones.has(zone)
    );
  }

  #startAfter(zone: ManagedZone, seconds: number): void {
    const { clock } = this.#host;
    const at = clock.now() + seconds;
    if (this.#isStopping || (this.nextWrite(zone) ?? Number.POSITIVE_INFINITY) <= at) return;
    this.#timed.get(zone)?.alarm.cancel();
    this.#timed.set(zone, { at, alarm: clock.after(seconds, () => this.#start(zone)) });
  }

  #start(zone: ManagedZone): void {
    this.cancel(zone);
    this.#due.add(zone);
    if (this.#workers.size >= WRITES_AT_ONCE) return;
    const worker = this.#work().finally(() => this.#workers.delete(worker));
    this.#workers.add(worker);
  }

  async #work(): Promise<void> {
    // A Set's iterator also visits what is added on the way.
    for (const zone of this.#due) {
      this.#due.delete(zone);
      // Whoever froze the zone may have its file open in an editor.
      if (zone.frozen && !this.#isStopping) this.#startAfter(zone, 1);
      else await this.#catchUp(zone);
    }
  }

  async #catchUp(zone: ManagedZone): Promise<void> {
    const { clock } = this.#host;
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
    if (!this.#host.zones.has(zone)) return;
    const fault = `the zone file is not written: ${messageOf(error)}`;
    const severity = error instanceof UnloadedEdit || error instanceof SharedFile ? "warning" : "error";
    if (this.#faults.get(zone) !== fault) this.#host.log.write(severity, { zone: zone.name }, fault);
    this.#faults.set(zone, fault);
    // On a full disk, each try would take what room the journal has left.
    if (severity === "error") this.#restsUntil.set(zone, this.#host.clock.elapsed() + RETRY_SECONDS);
    this.#startAfter(zone, RETRY_SECONDS);
  }

  async #write(zone: ManagedZone): Promise<void> {
    const { contents, config, fileMark } = zone;
    if (contents === undefined || (!this.#isBehind(zone) && existsSync(config.file))) return;
    this.#shared.demandSoleUse(zone);
    demandNoEdit(zone);
    const replacement = new Replacement(config.file, "sync");
    let isInstalled = false;
    try {
      await replacement.writeZone(contents, this.#host.background);
      await zone.inTurn(async () => {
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
    this.#host.log.info({ zone: zone.name }, `zone file written, serial ${contents.serial}`);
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
