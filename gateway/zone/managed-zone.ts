import { isDeepStrictEqual } from "node:util";
import type { Zone } from "../../engine/image/zone.ts";
import type { Name } from "../../engine/name.ts";
import { messageOf, type Problem } from "../../engine/problem.ts";
import type { ZoneConfig } from "../../schema/config/config.ts";
import type { Remote } from "../../schema/config/options/access.ts";
import type { Log } from "../platform/log/log.ts";
import { pace } from "../platform/pace.ts";
import type { Queue } from "../platform/queue.ts";
import type { FileMark } from "./file-mark.ts";
import type { Intent } from "./intent.ts";
import { hasOwnSerial, IMPORT, isLoad, type ReadOnlyZone, ZoneMoved } from "./intent.ts";
import { loadErrorsOf } from "./load-failure.ts";

/** Where a zone's records are kept. */
export interface ZoneSource {
  /**
   * Commits what the source holds, if that may have changed. With `force`, it looks even if it seems not to have.
   * With `evenIfOlder`, a serial that went back is no reason to refuse it.
   */
  load(zone: ManagedZone, force: boolean, evenIfOlder?: boolean): Promise<void>;
  /** For people, such as "file /srv/example.org.zone". */
  describe?(zone: ManagedZone): string;
  /** The change to make in place of one that somebody else brings. */
  adapt?(zone: ManagedZone, change: Change): Change;
  /** Why it can take no edit of the zone, if it cannot. */
  whyReadOnly?(zone: ManagedZone): ReadOnlyZone | undefined;
}

export interface Declaration {
  readonly config: ZoneConfig;
  readonly source: ZoneSource;
}

export interface Change extends Intent {
  /** Who or what makes it, for the zone's history. A load or a transfer need not say. */
  readonly author?: string;
  /** Who a transfer came from. */
  readonly remote?: Remote;
  /** `make` gives only what has passed the checks: a zone file as it was compiled, or a copy before it was stored. */
  readonly isChecked?: boolean;
  /** Makes the next version when the change's turn comes. Undefined, or a throw, leaves the zone as it is. */
  make(current: Zone | undefined, commit: Commit): Zone | undefined | Promise<Zone | undefined>;
  /** Follows in the same turn, once every step has passed. A throw is reported, but the change stands. */
  passed?(commit: Commit): Promise<void>;
}

/** A change on its way through the commit. The zone's `config` and `source` stay the same from its start to its end. */
export interface Commit extends Pick<Change, "kind" | "remote" | "isChecked"> {
  readonly zone: ManagedZone;
  /** The change's, unless its `make` finds out otherwise as it reads. */
  serial: Intent["serial"];
  /** Likewise. */
  author?: string;
  /** The version being served. */
  readonly before: Zone | undefined;
  /** The latest version there has been: `before`, or else the journal's, as at a start or after expiry. */
  readonly previous: Zone | undefined;
  /** Set by a `make` that has read the zone file. */
  file?: FileMark;
  /** If `previous` comes from the journal, the `signedWith` of its commit. */
  readonly recalledSignedWith?: readonly string[];
  /** Set by a `make` whose change needs no external validation. */
  isApproved?: boolean;
  /** The serial that a load found in the source. */
  sourceSerial?: number;
  /** The primary's serial for this version, in a secondary that signs. */
  primarySerial?: number;
  /** The zone as the primary sent it, where that is to be checked and some of its records were left out. */
  received?: Zone;
  /** The ids of the keys whose signatures in this version were all made or verified here. */
  signedWith?: readonly string[];
}

export interface Recalled extends Pick<Commit, "signedWith"> {
  readonly contents: Zone;
}

export interface ZoneEvents {
  /** It has no contents yet. */
  added: [zone: ManagedZone];
  /** Its `config` is another object now, though perhaps an equal one. */
  reconfigured: [zone: ManagedZone, previous: ZoneConfig];
  /** A new declaration waits for the turn under way to end. */
  redeclared: [zone: ManagedZone];
  /** Its `contents` were swapped. */
  changed: [zone: ManagedZone, commit: Commit];
  /** Its source has been read, whether or not that changed anything. */
  loaded: [zone: ManagedZone];
  /** Its source could not be loaded, which has been logged. */
  loadFailed: [zone: ManagedZone, error: unknown];
  removed: [zone: ManagedZone];
  /** No zone list is awaited any more. */
  complete: [];
}

/** What a zone needs of the set that it is in. */
interface Home {
  readonly log: Log;
  readonly queue: Queue<string>;
  has(zone: ManagedZone): boolean;
  announce<Event extends keyof ZoneEvents>(event: Event, ...args: ZoneEvents[Event]): void;
  recall(zone: ManagedZone): Promise<Recalled | undefined> | undefined;
  runCommit(commit: Commit, change: Change): Promise<Zone | undefined>;
}

interface Freeze extends PromiseWithResolvers<void> {
  missedLoad: boolean;
}

/** A zone that the gateway serves: its settings, its current version, and the way in for changes. */
export class ManagedZone {
  /** `canonicalText` of the origin. */
  readonly name: string;
  /** The files that it was last loaded from, with success or not. */
  files: readonly string[] = [];
  fileMark: FileMark | undefined = undefined;
  /** Why its last load failed, if it did. */
  loadErrors: readonly Problem[] | undefined = undefined;
  /** When a secondary's copy stops being good, in Unix seconds. */
  expiresAt: number | undefined = undefined;
  readonly #zones: Home;
  /** Dropped once it is resolved. */
  #firstLoad: PromiseWithResolvers<void> | undefined = Promise.withResolvers();
  #contents: Zone | undefined = undefined;
  #primarySerial: number | undefined = undefined;
  #sourceSerial: number | undefined = undefined;
  #declaration: Declaration;
  /** Waits for the turn under way to end. */
  #nextDeclaration: (PromiseWithResolvers<void> & { declaration: Declaration }) | undefined = undefined;
  #isBusy = false;
  /** From when its source gives the zone up until the next one has had a load, or the zone is removed. */
  #move: PromiseWithResolvers<void> | undefined = undefined;
  #freeze: Freeze | undefined = undefined;
  #isHeldUp = false;
  /** Those who wait for the zone, but not for somebody outside. */
  #impatient: Set<() => void> | undefined = undefined;

  constructor(zones: Home, name: string, declaration: Declaration) {
    this.name = name;
    this.#declaration = declaration;
    this.#zones = zones;
  }

  /** It changes only between two turns. */
  get config(): ZoneConfig {
    return this.#declaration.config;
  }

  get source(): ZoneSource {
    return this.#declaration.source;
  }

  /** The serial that the source had at its last load, which the one being served may have run ahead of. */
  get sourceSerial(): number | undefined {
    return this.#sourceSerial;
  }

  /** Edits wait meanwhile, since the next source would not have them. */
  get isMoving(): boolean {
    return this.#move !== undefined;
  }

  /** Other settings, or another source, will hold once the turn under way has ended. */
  get awaitsOtherSettings(): boolean {
    const next = this.#nextDeclaration?.declaration;
    return next !== undefined && (next.source !== this.source || !isDeepStrictEqual(next.config, this.config));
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

  /** The commit under way waits for somebody outside the server, who may first need a start or a reload to end. */
  set isHeldUp(isHeldUp: boolean) {
    this.#isHeldUp = isHeldUp;
    if (isHeldUp) for (const release of this.#impatient ?? []) release();
  }

  /** Settles as `work` does, or else resolves once the zone is held up. */
  unlessHeldUp(work: Promise<unknown>): Promise<unknown> {
    if (!this.#isBusy && !this.config["external-validation"]) return work;
    const { promise, resolve, reject } = Promise.withResolvers<unknown>();
    const release = (): void => resolve(undefined);
    if (this.#isHeldUp) release();
    this.#impatient = (this.#impatient ?? new Set()).add(release);
    void work.then(resolve, reject).then(() => {
      this.#impatient?.delete(release);
      if (this.#impatient?.size === 0) this.#impatient = undefined;
    });
    return promise;
  }

  /** Takes the declaration at once, or else when the turn under way ends. False if there is nothing to load. */
  redeclare(declaration: Declaration): boolean {
    const latest = this.#nextDeclaration?.declaration ?? this.#declaration;
    if (latest.config === declaration.config && latest.source === declaration.source) return this.isMoving;
    if (latest.source !== declaration.source) this.beginMove();
    if (this.#isBusy) {
      this.#nextDeclaration = { ...(this.#nextDeclaration ?? Promise.withResolvers()), declaration };
      this.#zones.announce("redeclared", this);
    } else this.#take(declaration);
    return true;
  }

  /** Gives the zone a load under its latest declaration. */
  async followDeclaration(): Promise<void> {
    const move = this.#move;
    if (this.#nextDeclaration) await this.#nextDeclaration.promise;
    await this.reload();
    if (this.#move === move) this.endMove();
  }

  beginMove(): void {
    // A new object, so that the end of an earlier move does not end this one.
    this.#move = { ...(this.#move ?? Promise.withResolvers()) };
  }

  endMove(): void {
    this.#move?.resolve();
    this.#move = undefined;
  }

  /** Commits what the source holds. The arguments are those of `ZoneSource.load`. */
  async load(force: boolean, evenIfOlder?: boolean): Promise<void> {
    try {
      await this.source.load(this, force, evenIfOlder);
      this.loadErrors = undefined;
    } catch (error) {
      this.loadErrors = loadErrorsOf(error);
      throw error;
    }
    this.#zones.announce("loaded", this);
  }

  /** Never rejects: a load that fails is logged, and the last good version goes on being served. */
  async reload(force = false): Promise<void> {
    if (this.#freeze && !force) {
      this.#freeze.missedLoad = true;
      return;
    }
    try {
      await this.load(force);
    } catch (error) {
      const state = this.#contents ? `serial ${this.#contents.serial} is still served` : "the zone is not served";
      this.#zones.log.error({ zone: this.name }, `not loaded, ${state}: ${messageOf(error)}`);
      this.#zones.announce("loadFailed", this, error);
    }
    this.#firstLoad?.resolve();
    this.#firstLoad = undefined;
  }

  /** Resolves, with the new version or undefined for none, once every listener's next answer will have the change. */
  async commit(change: Change): Promise<Zone | undefined> {
    const { source } = this;
    for (;;) {
      for (let hold = this.#holdOn(change); hold; hold = this.#holdOn(change)) await hold;
      try {
        // A source that has lost the zone while its load waited has no more to say.
        return await this.exclusively(() =>
          isLoad(change) && source !== this.source ? undefined : this.#run(this.source.adapt?.(this, change) ?? change),
        );
      } catch (error) {
        if (!(error instanceof ZoneMoved)) throw error;
      }
    }
  }

  /** Serves the journal's copy, if there is one and nothing is being served: for when the source cannot be had. */
  recall(): Promise<Zone | undefined> {
    return this.commit({
      kind: "recall",
      serial: "advance",
      whenFrozen: "run",
      isChecked: true,
      make: (current, { previous }) => (current ? undefined : previous),
    });
  }

  /** Stops serving the contents, after the changes queued so far. What is stored stays. */
  withdraw(): Promise<void> {
    return this.exclusively(() => this.expire());
  }

  /** Stops serving a secondary's copy at once: a commit under way may take long, or wait for a disk. */
  expire(): void {
    const before = this.#contents;
    if (before) this.#swap({ ...IMPORT, zone: this, before, previous: before }, undefined);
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
    return this.#zones.queue.settled(this.name);
  }

  /** Runs `work` between two commits. */
  exclusively<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    return this.#zones.queue.run(async () => {
      if (!this.#zones.has(this)) throw new Error("the zone is no longer served");
      this.#isBusy = true;
      try {
        return await work();
      } finally {
        this.#endTurn();
      }
    }, this.name);
  }

  #endTurn(): void {
    const next = this.#nextDeclaration;
    this.#isBusy = false;
    this.#nextDeclaration = undefined;
    if (next && this.#zones.has(this)) this.#take(next.declaration);
    next?.resolve();
  }

  #take(declaration: Declaration): void {
    const previous = this.#declaration;
    this.#declaration = declaration;
    if (declaration.source !== previous.source) this.#sourceSerial = undefined;
    this.#zones.announce("reconfigured", this, previous.config);
  }

  /** What the change must wait for before it may join the queue. */
  #holdOn(change: Change): Promise<void> | undefined {
    if (this.#freeze && change.whenFrozen === "wait") return this.#freeze.promise;
    return change.kind === "edit" ? this.#move?.promise : undefined;
  }

  async #run(change: Change): Promise<Zone | undefined> {
    if (change.kind === "edit" && this.isMoving) throw new ZoneMoved();
    const { kind, serial, remote, isChecked, author } = change;
    const before = this.#contents;
    const recalled = before ? undefined : await this.#zones.recall(this);
    const versions = { before, previous: before ?? recalled?.contents, recalledSignedWith: recalled?.signedWith };
    const commit: Commit = { zone: this, kind, serial, remote, isChecked, author, ...versions };
    // A reload or a round of signing brings a commit for every zone at once.
    if (change.kind !== "edit") await pace();
    const next = await this.#zones.runCommit(commit, change);
    try {
      if (change.passed) await change.passed(commit);
    } finally {
      this.fileMark = commit.file ?? this.fileMark;
      this.#sourceSerial = commit.sourceSerial ?? this.#sourceSerial;
      this.#primarySerial = commit.primarySerial ?? this.#primarySerial;
      if (next !== undefined) this.#swap(commit, next);
    }
    return next;
  }

  #swap(commit: Commit, next: Zone | undefined): void {
    this.#contents = next;
    if (this.#zones.has(this)) this.#zones.announce("changed", this, commit);
  }
}

function ignore(): void {}
