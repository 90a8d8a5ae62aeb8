import { isDeepStrictEqual } from "node:util";
import type { ApexKsks } from "../../../engine/dnssec/apex-ksks.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import type { ZoneEntry } from "../../../schema/edge/directory.ts";
import { type EdgeSettings, EMPTY_HEAD, type Head } from "../../../schema/edge/head.ts";
import type { Page, Refusal } from "../../../schema/edge/protocol.ts";
import { type EdgeClient, EdgeError } from "../../client/edge/client.ts";
import { Directory, type Edits } from "../../client/edge/directory.ts";
import { downloadKsks, downloadZone } from "../../client/edge/download.ts";
import type { EdgeView, PageReader } from "../../client/edge/reader.ts";
import type { DesiredState, DesiredZone } from "./desired-state.ts";
import { contentsOf } from "./desired-state.ts";
import type { ForwardingChange } from "./forwarding.ts";
import { decideForwarding } from "./forwarding.ts";
import { type Reconciled, type ReconcileOptions, reconcile } from "./reconcile.ts";
import { objectionToRecords, objectionToZones } from "./removals.ts";
import { lackingPages, type Progress, sendPages } from "./upload.ts";

/** Each lost race is another publisher's commit, so the edge makes progress meanwhile. */
const MAX_RACES = 20;

export const OVERSIZED: Refusal = {
  cause: "one name has over 1 MB of records, which the edge cannot store",
  fix: "spread them over several names, or set edge-publish: off",
};

const OLD_WORKER: Refusal = { cause: "the Worker is too old to keep a zone private", fix: "deploy it again" };

/** One version of the edge, as a publisher sees it. */
interface EdgeState {
  readonly head: Head;
  readonly directory: Directory;
}

export interface Change {
  readonly name: string;
  readonly before: ZoneEntry | undefined;
  readonly after: ZoneEntry | undefined;
}

export interface Outcome extends EdgeState {
  /** False when the edge already served all this, and `head` is the one it had. */
  readonly committed: boolean;
  readonly changes: readonly Change[];
  readonly held: Reconciled["held"];
  readonly sentPages: number;
}

export interface PublishOptions extends ReconcileOptions {
  /** Seconds since 1970. */
  readonly now: number;
  /** Leaves the server settings to whoever published them last. */
  readonly keepSettings?: boolean;
  readonly progress?: Progress;
  /** For a zone that the publisher signs: gives the reason, if any, not to replace the edge's keys. */
  keyCheckOf?(name: string, entry: ZoneEntry): ((atEdge: ApexKsks) => Refusal | undefined) | undefined;
}

interface Proposal extends Reconciled {
  readonly publisher: string;
  readonly settings: EdgeSettings;
  readonly summary?: string;
  readonly forwarding?: ForwardingChange;
  /** The pages that the new entries point at and the edge lacks, children first. */
  readonly pages: readonly Page[];
}

/** Makes new versions of one edge. What is served changes only with the last step, the commit. */
export class Publisher {
  #directory = Directory.EMPTY;
  /** By name, the version at the edge where it is one that we offered, and so needs no download. */
  #own = new Map<string, Zone>();
  /** A gateway offers a version that was held back at every round. */
  readonly #removals = new WeakMap<Zone, { readonly against: string; readonly refusal: Refusal | undefined }>();

  async read(client: EdgeView): Promise<EdgeState> {
    const head = await client.head();
    this.#directory = await this.#directory.moveTo(head.directory, client, head.private?.directory);
    return { head, directory: this.#directory };
  }

  /** `wanted` may depend on what the edge has. It is then asked again after a lost race. */
  async publish(
    client: EdgeClient,
    wanted: DesiredState | ((directory: Directory) => Promise<DesiredState>),
    options: PublishOptions,
  ): Promise<Outcome> {
    let offered: DesiredState | undefined;
    const propose = async (state: EdgeState): Promise<Proposal> => {
      const { head, directory } = state;
      const desired = typeof wanted === "function" ? await wanted(directory) : wanted;
      offered = desired;
      const settings = options.keepSettings && head.version !== EMPTY_HEAD.version ? head.settings : desired.settings;
      const { edits, held } = await this.decide(client, state, desired, options);
      const changed = new Map<Zone, string>();
      for (const [name, entry] of edits) {
        const zone = desired.zonesByName.get(name)?.zone;
        if (zone && entry?.contents?.root !== directory.zones.get(name)?.contents?.root) changed.set(zone, name);
      }
      const { pages, oversized } = await lackingPages(client, [...changed.keys()]);
      const proposal = { publisher: desired.publisher, settings, edits: new Map(edits), held: new Map(held), pages };
      for (const [zone, name] of changed) {
        if (!oversized.has(zone)) continue;
        proposal.held.set(name, OVERSIZED);
        const [known, isPrivate] = [directory.zones.get(name), edits.get(name)?.private];
        if (known && known.private === isPrivate) proposal.edits.delete(name);
        else proposal.edits.set(name, { name, publishers: [desired.publisher], ...known, private: isPrivate });
      }
      const { change: forwarding, held: kept } = await decideForwarding(client, head, desired, options);
      if (kept) proposal.held.set(...kept);
      return { ...proposal, forwarding };
    };
    const outcome = await this.change(client, propose, options.progress);
    const own = new Map<string, Zone>();
    for (const { name, zone } of offered?.zonesByName.values() ?? []) {
      const root = outcome.directory.zones.get(name)?.contents?.root;
      const published = [zone, this.#own.get(name)].find((version) => version && contentsOf(version).root === root);
      if (published) own.set(name, published);
    }
    this.#own = own;
    return outcome;
  }

  /** What to change, after the rules between publishers and the checks that keep a domain on the air. */
  async decide(
    client: PageReader,
    { head, directory }: EdgeState,
    desired: DesiredState,
    options: PublishOptions,
  ): Promise<Reconciled> {
    const objections = new Map<string, Refusal>();
    const zonesByName = new Map(desired.zonesByName);
    const limit = options.force ? undefined : desired.maxRemovals;
    for (const wanted of desired.zonesByName.values()) {
      const { name } = wanted;
      const isExposed = wanted.private && !head.private;
      const objection = isExposed
        ? OLD_WORKER
        : (wanted.refusal ?? (await this.#objection(client, wanted, directory.zones.get(name), limit, options)));
      if (!objection) continue;
      objections.set(name, objection);
      zonesByName.set(name, isExposed ? { name, withheld: true } : { name, private: wanted.private });
    }
    const reconciled = reconcile(directory.zones, { ...desired, zonesByName }, options, options.now);
    const edits = new Map(reconciled.edits);
    const isOwn = ({ contents, publishers }: ZoneEntry) =>
      contents && (options.prune || publishers.includes(desired.publisher));
    const own = limit === undefined ? [] : [...directory.zones.values()].filter(isOwn);
    const leaving = own.filter(({ name }) => !zonesByName.has(name) && edits.has(name) && !edits.get(name));
    const tooMany = limit === undefined ? undefined : objectionToZones(leaving.length, own.length, limit);
    for (const { name } of leaving) {
      if (!tooMany) break;
      edits.delete(name);
      objections.set(name, tooMany);
    }
    return { edits, held: new Map([...reconciled.held, ...objections]) };
  }

  async #objection(
    client: PageReader,
    { name, zone }: DesiredZone,
    entry: ZoneEntry | undefined,
    maxRemovals: number | undefined,
    { keyCheckOf, forced }: PublishOptions,
  ): Promise<Refusal | undefined> {
    const theirs = entry?.contents;
    if (!zone || !theirs || theirs.root === contentsOf(zone).root) return undefined;
    const last = this.#own.get(name);
    const own = last && contentsOf(last).root === theirs.root ? last : undefined;
    // A gateway's keys follow its own earlier ones, so those need no look.
    const check = own ? undefined : keyCheckOf?.(name, entry);
    const atEdge = check && (await downloadKsks(client, theirs));
    const objection = atEdge && check(atEdge);
    if (objection || maxRemovals === undefined || forced?.has(name)) return objection;
    const against = `${theirs.root} ${maxRemovals}`;
    if (this.#removals.get(zone)?.against !== against) {
      const refusal = await objectionToRecords(own ?? (await downloadZone(client, theirs, zone)), zone, maxRemovals);
      this.#removals.set(zone, { against, refusal });
    }
    return this.#removals.get(zone)?.refusal;
  }

  /** Commits what `propose` makes of the newest version, and asks again whenever another change got in first. */
  async change(
    client: EdgeClient,
    propose: (state: EdgeState) => Promise<Proposal>,
    progress?: Progress,
  ): Promise<Outcome> {
    for (let races = 0, collections = 0; ; races++) {
      try {
        const state = await this.read(client);
        return await this.#commit(client, state, await propose(state), progress);
      } catch (error) {
        if (!(error instanceof EdgeError) || races === MAX_RACES) throw error;
        // The versions that are kept for rollback go only if the first collection has not made room.
        if (error.databaseIsFull && collections < 2) await client.collect({ isFull: collections++ > 0 });
        else if (!error.overtaken) throw error;
      }
    }
  }

  async #commit(client: EdgeClient, state: EdgeState, proposal: Proposal, progress?: Progress): Promise<Outcome> {
    const { publisher, settings, edits, held, forwarding } = proposal;
    if (edits.size === 0 && !forwarding && isSameSettings(settings, state.head.settings)) {
      return { ...state, committed: false, changes: [], held, sentPages: 0 };
    }
    const { directory, pages: listings } = state.directory.edit(edits);
    const offered = [...listings, ...(forwarding?.pages ?? [])];
    const missing = new Set(await client.missing(offered.map(({ id }) => id)));
    const pages = [...proposal.pages, ...offered.filter(({ id }) => missing.has(id))];
    await sendPages(client, pages, progress);
    const changes = changesOf(state.directory, edits);
    const summary =
      proposal.summary ?? (forwarding && changes.length === 0 ? "forwarding changed" : summarise(changes));
    const head = await client.commit({
      base: state.head.version,
      publisher,
      summary,
      settings,
      directory: directory.links,
      private: state.head.private && {
        directory: directory.privateLinks,
        forwarding: forwarding ? forwarding.link : state.head.private.forwarding,
      },
    });
    this.#directory = directory;
    return { head, directory, committed: true, changes, held, sentPages: pages.length };
  }
}

/** As stored: a field that is undefined is the same as none. */
export function isSameSettings(a: EdgeSettings, b: EdgeSettings): boolean {
  return isDeepStrictEqual(JSON.parse(JSON.stringify(a)), JSON.parse(JSON.stringify(b)));
}

export function changesOf(directory: Directory, edits: Edits): Change[] {
  return [...edits].map(([name, after]) => ({ name, before: directory.zones.get(name), after }));
}

/** What happens to the zone, in a few words. */
export function describeChange({ before, after }: Change): string {
  if (!after) return "removed";
  if (after.withheld) return "withheld";
  if (before?.contents && before.private !== after.private) return after.private ? "now private" : "now public";
  if (!after.contents) return "not loaded, so it answers SERVFAIL";
  if (!before?.contents) return `added with serial ${after.contents.serial}${after.private ? ", as private" : ""}`;
  if (before.contents.root !== after.contents.root)
    return `serial ${before.contents.serial} -> ${after.contents.serial}`;
  if (before.publishers.join() !== after.publishers.join()) return `now published by ${after.publishers.join(", ")}`;
  return before.expiresAt === after.expiresAt ? "settings changed" : "expiry moved";
}

function summarise(changes: readonly Change[]): string {
  if (changes.length === 0) return "server settings changed";
  const first = `${changes[0].name} ${describeChange(changes[0])}`.slice(0, 300);
  return changes.length === 1 ? first : `${first}, and ${changes.length - 1} more`;
}
