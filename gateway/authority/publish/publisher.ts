import { isDeepStrictEqual } from "node:util";
import type { ApexKsks } from "../../../engine/dnssec/apex-ksks.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import type { ZoneEntry } from "../../../schema/edge/directory.ts";
import { type EdgeSettings, EMPTY_HEAD, type Head } from "../../../schema/edge/head.ts";
import type { Page, Refusal } from "../../../schema/edge/protocol.ts";
import { type EdgeClient, EdgeError } from "../../client/edge/client.ts";
import { Directory, type Edits } from "../../client/edge/directory.ts";
import { downloadKsks } from "../../client/edge/download.ts";
import type { EdgeView } from "../../client/edge/reader.ts";
import type { DesiredState } from "./desired-state.ts";
import { contentsOf } from "./desired-state.ts";
import { type Reconciled, type ReconcileOptions, reconcile } from "./reconcile.ts";
import { lackingPages, type Progress, sendPages } from "./upload.ts";

/** Each lost race is another publisher's commit, so the edge makes progress meanwhile. */
const MAX_RACES = 20;

const OVERSIZED: Refusal = {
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

interface PublishOptions extends ReconcileOptions {
  /** Seconds since 1970. */
  readonly now: number;
  /** Leaves the server settings to whoever published them last. */
  readonly keepSettings?: boolean;
  readonly progress?: Progress;
  /** For a zone that the publisher signs: gives the reason, if any, not to replace the edge's keys. */
  keyCheckOf?(name: string): ((atEdge: ApexKsks) => Refusal | undefined) | undefined;
}

interface Proposal extends Reconciled {
  readonly publisher: string;
  readonly settings: EdgeSettings;
  readonly summary?: string;
  /** The pages that the new entries point at and the edge lacks, children first. */
  readonly pages: readonly Page[];
}

/** Makes new versions of one edge. What is served changes only with the last step, the commit. */
export class Publisher {
  #directory = Directory.EMPTY;
  /** By zone, the root page at the edge whose keys need no look, since it is one that we offered. */
  #ownRoots = new Map<string, string>();

  async read(client: EdgeView): Promise<EdgeState> {
    const head = await client.head();
    this.#directory = await this.#directory.moveTo(head.directory, client, head.private?.directory);
    return { head, directory: this.#directory };
  }

  async publish(client: EdgeClient, desired: DesiredState, options: PublishOptions): Promise<Outcome> {
    const propose = async ({ head, directory }: EdgeState): Promise<Proposal> => {
      const settings = options.keepSettings && head.version !== EMPTY_HEAD.version ? head.settings : desired.settings;
      const objections = await this.#keyObjections(client, directory, desired, options);
      const zonesByName = new Map(desired.zonesByName);
      for (const name of objections.keys()) zonesByName.set(name, { name, private: zonesByName.get(name)?.private });
      for (const { name, private: isPrivate } of head.private ? [] : desired.zonesByName.values()) {
        if (!isPrivate) continue;
        zonesByName.set(name, { name, withheld: true });
        objections.set(name, OLD_WORKER);
      }
      const reconciled = reconcile(directory.zones, { ...desired, zonesByName }, options, options.now);
      const [edits, held] = [reconciled.edits, [...reconciled.held, ...objections]];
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
      return proposal;
    };
    const outcome = await this.change(client, propose, options.progress);
    this.#ownRoots = new Map();
    for (const { name, zone } of desired.zonesByName.values()) {
      const root = outcome.directory.zones.get(name)?.contents?.root;
      if (zone && root === contentsOf(zone).root) this.#ownRoots.set(name, root);
    }
    return outcome;
  }

  async #keyObjections(
    client: EdgeClient,
    directory: Directory,
    { zonesByName }: DesiredState,
    { keyCheckOf }: PublishOptions,
  ): Promise<Map<string, Refusal>> {
    const objections = new Map<string, Refusal>();
    for (const { name, zone } of zonesByName.values()) {
      const theirs = directory.zones.get(name)?.contents;
      if (!zone || !theirs || theirs.root === contentsOf(zone).root || theirs.root === this.#ownRoots.get(name))
        continue;
      const check = keyCheckOf?.(name);
      const atEdge = check && (await downloadKsks(client, theirs));
      const objection = atEdge && check(atEdge);
      if (objection) objections.set(name, objection);
    }
    return objections;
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
    const { publisher, settings, edits, held } = proposal;
    if (edits.size === 0 && isSameSettings(settings, state.head.settings)) {
      return { ...state, committed: false, changes: [], held, sentPages: 0 };
    }
    const { directory, pages: listings } = state.directory.edit(edits);
    const missing = new Set(await client.missing(listings.map(({ id }) => id)));
    const pages = [...proposal.pages, ...listings.filter(({ id }) => missing.has(id))];
    await sendPages(client, pages, progress);
    const changes = changesOf(state.directory, edits);
    const summary = proposal.summary ?? summarise(changes);
    const head = await client.commit({
      base: state.head.version,
      publisher,
      summary,
      settings,
      directory: directory.links,
      private: state.head.private && { ...state.head.private, directory: directory.privateLinks },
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
