import { prepareToServe } from "../../engine/image/install.ts";
import type { Zone } from "../../engine/image/zone.ts";
import { canonicalText, type Name } from "../../engine/name.ts";
import { messageOf } from "../../engine/problem.ts";
import type { ZoneConfig } from "../../schema/config/config.ts";
import { type Change, type Commit, runCommit } from "./commit.ts";
import type { ZoneSet } from "./zone-set.ts";

/** Where a zone's records are kept. */
export interface ZoneSource {
  /** Commits what the source holds, if that may have changed. With `force`, it looks even if it seems not to have. */
  load(zone: ManagedZone, force: boolean): Promise<void>;
}

/** A zone that the gateway serves: its settings, its current version, and the queue that changes wait in. */
export class ManagedZone {
  /** `canonicalText` of the origin. */
  readonly name: string;
  config: ZoneConfig;
  source: ZoneSource;
  /** The files that it was last loaded from, with success or not. */
  files: readonly string[] = [];
  /** When a secondary's copy stops being good, in Unix seconds. */
  expiresAt: number | undefined = undefined;
  readonly #zones: ZoneSet;
  #contents: Zone | undefined = undefined;
  #queue: Promise<unknown> = Promise.resolve();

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

  /** Never rejects: a load that fails is logged, and the last good version goes on being served. */
  async reload(force = false): Promise<void> {
    try {
      await this.source.load(this, force);
    } catch (error) {
      const state = this.#contents ? `serial ${this.#contents.serial} is still served` : "the zone is not served";
      this.#zones.log.error({ zone: this.name }, `not loaded, ${state}: ${messageOf(error)}`);
    }
  }

  /** Resolves, with the new version or undefined for none, once every door's next answer will have the change. */
  commit(change: Change): Promise<Zone | undefined> {
    return this.#inTurn(async () => {
      const commit: Commit = { zone: this, cause: change.cause, before: this.#contents };
      const next = await runCommit(commit, change, this.#zones.steps);
      if (next === undefined) return undefined;
      this.#swap(commit, prepareToServe(next, commit.before));
      return this.#contents;
    });
  }

  /** Resolves when the changes queued so far are done. */
  settled(): Promise<unknown> {
    return this.#queue;
  }

  #swap(commit: Commit, next: Zone | undefined): void {
    this.#contents = next;
    if (this.#zones.has(this)) this.#zones.emit("changed", this, commit);
  }

  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#queue.then(() => {
      if (!this.#zones.has(this)) throw new Error("the zone is no longer served");
      return work();
    });
    // The queue keeps neither a failure nor a version alive.
    this.#queue = result.then(ignore, ignore);
    return result;
  }
}

function ignore(): void {}
