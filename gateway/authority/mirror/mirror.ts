import { InputError, messageOf } from "../../../engine/problem.ts";
import type { Status } from "../../../schema/api.ts";
import type { Provider } from "../../../schema/config/config.ts";
import type { Head } from "../../../schema/edge/head.ts";
import { Directory } from "../../client/edge/directory.ts";
import { EdgeReader } from "../../client/edge/reader.ts";
import { mirrorTarget } from "../../client/edge/target.ts";
import type { Timer } from "../../platform/clock.ts";
import { Queue } from "../../platform/queue.ts";
import type { ZoneList } from "../../zone/zone-set.ts";
import { Downloader, type Wanted } from "./download.ts";
import { type Listing, listingOf, type MirrorState, StateFile } from "./state.ts";
import { objectionToHead } from "./succession.ts";
import { type MirrorContext, MirroredZones } from "./zones.ts";

/** How soon a mirror with no poll interval tries again after a fault. */
const RETRY_SECONDS = 10;
/** An idle mirror stores the time of its last poll this often. After a crash, zones may expire that much early. */
const CONFIRMATION_SAVE_SECONDS = 600;

export type MirrorStatus = Status["mirrors"][number];

/**
 * Follows one edge. A poll goes: head, directory, the pages that no copy has, the state file, and then each zone's
 * commit. A failure before the state file changes nothing that is served.
 */
export class Mirror {
  readonly source: MirroredZones;
  readonly #context: MirrorContext;
  readonly #file: StateFile;
  readonly #downloader: Downloader;
  readonly #queue = new Queue();
  readonly #stopping = new AbortController();
  #entry: Provider;
  #list: ZoneList;
  #state: MirrorState;
  #saved: MirrorState;
  #directory = Directory.EMPTY;
  /** When it last served all that the edge has, in Unix seconds. */
  #inStepAt: number;
  #fault: string | undefined;
  #waiting: { insists: boolean; done: Promise<void> } | undefined;
  #pollTimer: Timer | undefined;
  #expiryTimer: Timer | undefined;

  /** Throws if a later release has stored the state. */
  constructor(context: MirrorContext, entry: Provider) {
    this.#context = context;
    this.#entry = entry;
    this.#list = { id: `mirror ${entry.id}`, rank: 0 };
    this.#file = new StateFile(context.config.database["provider-db"], entry.id);
    this.#state = this.#file.read(context.log);
    this.#saved = this.#state;
    this.#inStepAt = this.#state.confirmedAt || context.clock.now();
    this.#downloader = new Downloader(context.background);
    this.source = new MirroredZones(context, (insists) => this.#pollOrThrow(insists));
    this.source.silentSince = this.#state.confirmedAt;
  }

  get status(): MirrorStatus {
    const { head, confirmedAt } = this.#state;
    const isInStep = this.#fault === undefined && this.source.silentSince === undefined;
    return {
      id: this.#entry.id,
      url: this.#entry.url ?? "",
      version: head.version,
      checkedAt: confirmedAt || undefined,
      lag: isInStep ? 0 : Math.max(0, Math.floor(this.#context.clock.now() - this.#inStepAt)),
      fetchedPages: this.#downloader.fetchedPages,
      error: this.#fault,
    };
  }

  /** Serves what is stored, under the config as it is now. Waits for the edge only if that is nothing. */
  async configure(entry: Provider, rank: number): Promise<void> {
    this.#entry = entry;
    this.#list = { ...this.#list, rank };
    if (this.#state.head.version > 0) this.#context.zones.heardFrom(this.#list.id);
    await this.source.declare(this.#list, entry, this.#state.zones, true);
    this.#planExpiry();
    const polled = this.poll();
    if (this.source.copies.size === 0) await polled;
  }

  /** Resolves once what the edge has now is served, or that has failed. Calls that wait together share one poll. */
  poll(insists = false): Promise<void> {
    const run = (): Promise<void> => {
      const insists = this.#waiting?.insists ?? false;
      this.#waiting = undefined;
      return this.#pollNow(insists);
    };
    this.#waiting ??= { insists, done: this.#queue.run(run) };
    this.#waiting.insists ||= insists;
    return this.#waiting.done;
  }

  /** The provider has left the config. */
  async retire(): Promise<void> {
    await this.stop();
    this.#context.zones.heardFrom(this.#list.id);
    await this.source.declare(this.#list, this.#entry, []);
    await this.#file.remove();
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#queue.settled();
    this.#pollTimer?.cancel();
    this.#expiryTimer?.cancel();
    await this.#save(0).catch((error) => this.#context.log.warning({ op: this.#list.id }, messageOf(error)));
  }

  async #pollOrThrow(insists: boolean): Promise<void> {
    await this.poll(insists);
    if (this.#fault !== undefined) throw new Error(this.#fault);
  }

  async #pollNow(insists: boolean): Promise<void> {
    const { signal } = this.#stopping;
    if (signal.aborted) return;
    this.#pollTimer?.cancel();
    const fault = await this.#follow(insists).catch(messageOf);
    if (signal.aborted) return;
    const unsaved = await this.#save(fault === undefined ? CONFIRMATION_SAVE_SECONDS : 0).catch(messageOf);
    this.#note(fault ?? unsaved ?? undefined);
    this.#planExpiry();
    const wait = this.#entry["poll-interval"] || (this.#fault === undefined ? 0 : RETRY_SECONDS);
    if (wait > 0) this.#pollTimer = this.#context.clock.after(wait, () => void this.poll());
  }

  /** Resolves with the fault of any zone that could not follow. */
  async #follow(insists: boolean): Promise<string | undefined> {
    const { clock, zones, store, log } = this.#context;
    const held = this.#state;
    const { head, listings, failures } = await this.#fetch(insists).catch((error) => {
      this.source.silentSince = held.confirmedAt;
      throw error;
    });
    this.source.silentSince = undefined;
    this.#state = { head, zones: listings, confirmedAt: Math.floor(clock.now()) };
    let gone: string[] = [];
    if (head !== held.head) {
      // First, so that a start after a crash knows every zone that has been served. The poll's end reports a failure.
      await this.#save(0).catch(() => {});
      gone = await this.source.declare(this.#list, this.#entry, listings);
    }
    const faults = [...failures, ...(await this.source.catchUp())];
    zones.heardFrom(this.#list.id);
    await Promise.all(gone.map((name) => zones.get(name) ?? store.purge(name, new Set(["journal"]))));
    if (faults.length === 0) {
      if (head !== held.head) log.info({ op: this.#list.id }, `serving version ${head.version}`);
      return undefined;
    }
    const [[name, error]] = faults;
    return `${name}${faults.length > 1 ? ` and ${faults.length - 1} more` : ""} cannot follow: ${messageOf(error)}`;
  }

  /** Asks for the head, and gets a copy of each zone as that has it. */
  async #fetch(insists: boolean): Promise<Fetched> {
    // The token is read anew, so that changing it takes no restart.
    const reader = new EdgeReader(mirrorTarget(this.#entry), this.#stopping.signal);
    const { copies } = this.source;
    const held = this.#state;
    const news = await reader.headAfter(held.head);
    const head = news?.head ?? held.head;
    if (!news && held.zones.every(({ name, root }) => copies.get(name)?.root === root)) {
      return { head, listings: held.zones, failures: new Map() };
    }

    this.#directory = await this.#directory.moveTo(head.directory, reader);
    const entries = [...this.#directory.zones.values()];
    const listings = news ? entries.map(listingOf) : held.zones;
    const objection = news && !insists && objectionToHead(held.zones, listings, news.ancestry);
    if (objection) throw new InputError(objection);

    const wanted = entries.flatMap(({ name, contents, withheld }): Wanted | [] => {
      const copy = copies.get(name);
      return contents && !withheld && contents.root !== copy?.root ? { name, contents, base: copy?.contents } : [];
    });
    const { zones, failures } = await this.#downloader.download(reader, wanted);
    for (const [{ name, contents }, zone] of zones) copies.set(name, { root: contents.root, contents: zone });
    return { head, listings, failures };
  }

  /** Does nothing if only the time of the last poll has changed, and by no more than `slack`. */
  async #save(slack: number): Promise<void> {
    const state = this.#state;
    if (state.head === this.#saved.head && Math.abs(state.confirmedAt - this.#saved.confirmedAt) <= slack) return;
    await this.#file.write(state);
    this.#saved = state;
  }

  #note(fault: string | undefined): void {
    const { log, clock } = this.#context;
    const subject = { op: this.#list.id };
    if (fault === undefined) this.#inStepAt = clock.now();
    if (fault === this.#fault) return;
    if (fault === undefined) log.info(subject, "in step with the edge again");
    else log.error(subject, `not in step, and serves what it has: ${fault}`);
    this.#fault = fault;
  }

  #planExpiry(): void {
    this.#expiryTimer?.cancel();
    const next = this.source.expire();
    if (next !== undefined) this.#expiryTimer = this.#context.clock.at(next, () => this.#planExpiry());
  }
}

interface Fetched {
  readonly head: Head;
  readonly listings: readonly Listing[];
  /** By zone name. */
  readonly failures: ReadonlyMap<string, unknown>;
}
