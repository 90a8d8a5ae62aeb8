import type { Zone } from "../../engine/image/zone.ts";
import { canonicalText, type Name } from "../../engine/name.ts";
import { messageOf } from "../../engine/problem.ts";
import type { ZoneConfig } from "../../schema/config/config.ts";
import { type Cause, type Change, type Commit, hasOwnSerial, runCommit } from "./commit.ts";
import type { FileMark } from "./file-mark.ts";
import type { ZoneSet } from "./zone-set.ts";

/** Where a zone's records are kept. */
export interface ZoneSource {
  /**
   * Commits what the source holds, if that may have changed. With `force`, it looks even if it seems not to have.
   * With `evenIfOlder`, a serial that went back is no reason to refuse it.
   */
  load(zone: ManagedZone, force: boolean, evenIfOlder?: boolean): Promise<void>;
}

/** The changes that come by themselves, and so wait while a zone is frozen. */
const HELD_WHEN_FROZEN: readonly Cause[] = ["update", "transfer", "signing", "alias"];

interface Freeze extends PromiseWithResolvers<void> {
  missedLoad: boolean;
}

/** A zone that the gateway serves: its settings, its current version, and the queue that changes wait in. */
export class ManagedZone {
  /** `canonicalText` of the origin. */
  readonly name: string;
  config: ZoneConfig;
  source: ZoneSource;
  /** The files that it was last loaded from, with success or not. */
  files: readonly string[] = [];
  fileMark: FileMark | undefined = undefined;
  /** When a secondary's copy stops being good, in Unix seconds. */
  expiresAt: number | undefined = undefined;
  readonly #zones: ZoneSet;
  /** Dropped once it is resolved. */
  #firstLoad: PromiseWithResolvers<void> | undefined = Promise.withResolvers();
  #contents: Zone | undefined = undefined;
  #primarySerial: number | undefined = undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #freeze: Freeze | undefined = undefined;

  constructor(zones: ZoneSet, config: ZoneConfig, source: ZoneSource) {
    this.name = canonicalText(config.domain);
    this.config = config;
    this.source = source;
    this.#zones = zones;
  }

  get origin(): Name {
    return this.config.domain;
  }

  /** Undefined until a load succeeds, and while the zone is expired. */
  get contents(): Zone | undefined {
    return this.#contents;
  }

  /** The serial to compare with the primary's. Undefined when only a full transfer will do. */
  get primarySerial(): number | undefined {
    return hasOwnSerial(this.config) ? this.#primarySerial : this.#contents?.serial;
  }

  set primarySerial(serial: number | undefined) {
    this.#primarySerial = serial;
  }

  /** Resolves once the first load has ended, however it went. */
  get firstLoad(): Promise<void> {
    return this.#firstLoad?.promise ?? Promise.resolve();
  }

  get frozen(): boolean {
    return this.#freeze !== undefined;
  }

  /** Never rejects: a load that fails is logged, and the last good version goes on being served. */
  async reload(force = false): Promise<void> {
    if (this.#freeze && !force) {
      this.#freeze.missedLoad = true;
      return;
    }
    try {
      await this.source.load(this, force);
    } catch (error) {
      const state = this.#contents ? `serial ${this.#contents.serial} is still served` : "the zone is not served";
      this.#zones.log.error({ zone: this.name }, `not loaded, ${state}: ${messageOf(error)}`);
      this.#zones.emit("loadFailed", this, error);
    }
    this.#firstLoad?.resolve();
    this.#firstLoad = undefined;
  }

  /** Resolves, with the new version or undefined for none, once every door's next answer will have the change. */
  async commit(change: Change): Promise<Zone | undefined> {
    const { cause, remote } = change;
    while (this.#freeze && HELD_WHEN_FROZEN.includes(cause)) await this.#freeze.promise;
    return this.inTurn(async () => {
      const before = this.#contents;
      const commit: Commit = { zone: this, cause, remote, before, previous: before ?? (await this.#storedCopy()) };
      const next = await runCommit(commit, change, this.#zones.steps);
      this.fileMark = commit.file ?? this.fileMark;
      this.#primarySerial = commit.primarySerial ?? this.#primarySerial;
      if (next !== undefined) this.#swap(commit, next);
      return next;
    });
  }

  /** Serves the journal's copy, if there is one and nothing is being served: for when the source cannot be had. */
  recall(): Promise<Zone | undefined> {
    return this.commit({ cause: "journal", make: (current, { previous }) => (current ? undefined : previous) });
  }

  /** Stops serving the contents, as on expiry. What is stored stays. */
  withdraw(cause: Cause = "transfer"): Promise<void> {
    return this.inTurn(async () => {
      const before = this.#contents;
      if (before !== undefined) this.#swap({ zone: this, cause, before, previous: before }, undefined);
    });
  }

  /** Holds updates, transfers, re-signing and loads that are not forced. Resolves once nothing is under way. */
  async freeze(): Promise<void> {
    this.#freeze ??= { ...Promise.withResolvers<void>(), missedLoad: false };
    await this.settled();
  }

  /** A load that was held goes first, since the updates that waited would make the file out of date. */
  async thaw(): Promise<void> {
    const freeze = this.#freeze;
    this.#freeze = undefined;
    const loading = freeze?.missedLoad ? this.reload() : undefined;
    freeze?.resolve();
    await loading;
  }

  /** Fails the changes that wait for a thaw. */
  dropHeld(reason: string): void {
    this.#freeze?.promise.catch(ignore);
    this.#freeze?.reject(new Error(reason));
  }

  /** Resolves when the changes queued so far are done. */
  settled(): Promise<unknown> {
    return this.#queue;
  }

  /** Runs `work` between two commits. */
  inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#queue.then(() => {
      if (!this.#zones.has(this)) throw new Error("the zone is no longer served");
      return work();
    });
    // The queue keeps neither a failure nor a version alive.
    this.#queue = result.then(ignore, ignore);
    return result;
  }

  #storedCopy(): Promise<Zone | undefined> | undefined {
    return this.#zones.steps.find((step) => step.recall)?.recall?.(this);
  }

  #swap(commit: Commit, next: Zone | undefined): void {
    this.#contents = next;
    if (this.#zones.has(this)) this.#zones.emit("changed", this, commit);
  }
}

function ignore(): void {}
