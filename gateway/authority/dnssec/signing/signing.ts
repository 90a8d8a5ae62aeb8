import { toHex } from "../../../../engine/bytes.ts";
import { fewChangedNames, refreshNodes, signApexSet, signNames } from "../../../../engine/dnssec/signing/change.ts";
import { NodeSigner } from "../../../../engine/dnssec/signing/node-signer.ts";
import type { SigningRules, ZoneKey } from "../../../../engine/dnssec/signing/rules.ts";
import { type Batch, RefreshSchedule } from "../../../../engine/dnssec/signing/schedule.ts";
import type { Tally } from "../../../../engine/dnssec/signing/signatures.ts";
import { type SignedWhole, signWhole } from "../../../../engine/dnssec/signing/whole.ts";
import { sameRecords } from "../../../../engine/image/diff.ts";
import { Zone } from "../../../../engine/image/zone.ts";
import type { Background } from "../../../platform/threads/background.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import type { Commit } from "../../../zone/managed-zone.ts";
import { hashPage } from "../../../zone/page-hash.ts";
import type { Keyset } from "../keys/keyset.ts";
import { inSlices, SMALL_ZONE_RECORDS, threadsFor } from "./pacing.ts";
import { refreshTiming, rulesFor } from "./policy-rules.ts";
import type { job } from "./whole-job.ts";
import { openKeys, withTrust } from "./zone-keys.ts";

/** What is known of a served version that this process has signed or verified throughout. */
export interface SignedState {
  readonly keyset: Keyset;
  readonly keys: readonly ZoneKey[];
  /** What the records below the apex depend on, as text. */
  readonly settings: string;
  readonly schedule: RefreshSchedule;
  readonly latestInception: number;
}

/** "refresh" replaces the next batch of signatures that are due, and "replace" all signatures. */
export type Purpose = "change" | "refresh" | "replace";

interface Circumstances {
  readonly commit: Commit;
  readonly purpose: Purpose;
  readonly keyset: Keyset;
  /** Of `commit.before`. */
  readonly state: SignedState | undefined;
  readonly now: number;
}

/** The signing of one commit. What it learns counts only once `outcome` is called. */
export class Signing {
  /** How many signatures it has made, and whether it had to go through the whole zone. */
  made = 0;
  wasWhole = false;
  readonly #given: Circumstances;
  readonly #keys: readonly ZoneKey[];
  readonly #rules: SigningRules;
  readonly #settings: string;
  #schedule: RefreshSchedule;
  #latestInception: number;
  #earliestAdded = Infinity;
  #refreshed: { batch: Batch; earliestExpiration: number } | undefined;

  static async begin(next: Zone, given: Circumstances): Promise<Signing> {
    const { commit, keyset, state } = given;
    const opened = keyset === state?.keyset ? state.keys : await openKeys(keyset.keys);
    const trusted = keyset.keys.map(
      ({ id }) =>
        state?.keyset.keys.some((known) => known.id === id) || commit.recalledSignedWith?.includes(id) === true,
    );
    return new Signing(next, given, withTrust(opened, trusted));
  }

  private constructor(next: Zone, given: Circumstances, keys: readonly ZoneKey[]) {
    const { commit, purpose, keyset, state, now } = given;
    const policy = commit.zone.config["dnssec-policy"];
    const rules = rulesFor(next, policy, keyset, now);
    const { refresh, preRefresh } = refreshTiming(policy);
    // The stored copy is the last resort, as on a full disk, so it comes back with any signature that still holds.
    const margin =
      commit.kind === "recall" && commit.isChecked
        ? -refresh
        : { change: 0, refresh: preRefresh, replace: Infinity }[purpose];
    const keep = rules.keep === "always" ? (purpose === "replace" ? Infinity : rules.keep) : rules.keep + margin;
    this.#given = given;
    this.#keys = keys;
    this.#rules = { ...rules, keep };
    this.#settings = settingsOf(rules, keyset);
    this.#schedule = state?.schedule ?? new RefreshSchedule([]);
    this.#latestInception = state?.latestInception ?? -Infinity;
  }

  /** Signs all but the sets that hold the serial. */
  async complete(next: Zone, background: Background): Promise<Zone> {
    const { commit, purpose, state } = this.#given;
    const { before } = commit;
    const clockWentBack = this.#latestInception > this.#rules.now && this.#rules.keep !== "always";
    const isInOrder = before && state?.settings === this.#settings && purpose !== "replace" && !clockWentBack;
    const names = isInOrder ? fewChangedNames(before, next, smallChange(before)) : undefined;
    if (names === undefined) return this.#signWhole(next, background);
    const signer = this.#signerOf(next, commit.previous);
    const signed = await inSlices(signNames(signer, names, hashPage));
    this.#count(signer.signatures.tally);
    return purpose === "refresh" ? this.#refresh(signed) : signed;
  }

  /** Signs the SOA or the ZONEMD set. */
  seal(next: Zone, type: number): Zone {
    const signer = this.#signerOf(next, this.#given.commit.previous);
    const sealed = signApexSet(signer, type, hashPage);
    this.#count(signer.signatures.tally);
    return sealed;
  }

  /** The state of the version that is served, now that the commit has gone through. */
  outcome(): SignedState {
    const schedule = this.#schedule;
    schedule.added(this.#earliestAdded);
    this.#refreshed?.batch.done(this.#refreshed.earliestExpiration);
    const { keyset } = this.#given;
    return { keyset, keys: this.#keys, settings: this.#settings, schedule, latestInception: this.#latestInception };
  }

  async #refresh(zone: Zone): Promise<Zone> {
    const batch = this.#schedule.nextBatch(zone, refreshTiming(this.#given.commit.zone.config["dnssec-policy"]));
    const signer = this.#signerOf(zone, this.#given.commit.previous);
    const refreshed = await inSlices(refreshNodes(signer, batch.nodes, hashPage));
    const { tally } = signer.signatures;
    this.#count(tally);
    this.#refreshed = { batch, earliestExpiration: Math.min(tally.earliestExpiration, this.#rules.expiration) };
    return refreshed;
  }

  async #signWhole(next: Zone, background: Background): Promise<Zone> {
    const { zone, ranges } =
      next.layout.recordCount <= SMALL_ZONE_RECORDS
        ? await inSlices(signWhole(this.#signerOf(next, this.#given.commit.previous), hashPage))
        : await this.#signInThreads(next, background);
    this.wasWhole = true;
    this.#schedule = new RefreshSchedule(ranges);
    this.#latestInception = -Infinity;
    for (const range of ranges) this.#count(range);
    return sameRecords(zone, next) ? next : zone;
  }

  async #signInThreads(next: Zone, background: Background): Promise<SignedWhole> {
    const { commit, keyset } = this.#given;
    const trusted = this.#keys.map((key) => key.trusted);
    const signer = {
      zone: next.share(),
      previous: commit.previous?.share(),
      rules: this.#rules,
      keys: keyset.keys,
      trusted,
    };
    const threads = threadsFor(commit.zone.config, next.layout.recordCount);
    const signed = await background.run<typeof job>(moduleUrl("./whole-job", import.meta.url), signer, threads);
    return { ...signed, zone: Zone.fromShared(signed.zone) };
  }

  #signerOf(zone: Zone, previous: Zone | undefined): NodeSigner {
    return new NodeSigner(zone, previous, this.#rules, this.#keys);
  }

  #count({ made, latestInception }: Tally): void {
    this.made += made;
    this.#latestInception = Math.max(this.#latestInception, latestInception);
    if (made > 0) this.#earliestAdded = this.#rules.expiration;
  }
}

/** The most names to sign one by one. Past that, going through the whole zone in threads is no slower. */
function smallChange({ layout }: Zone): number {
  return Math.min(Math.max(layout.recordCount >> 3, 64), 1000);
}

function settingsOf({ denial, denialTtl }: SigningRules, { keys }: Keyset): string {
  const chain = denial.kind === "nsec3" ? [toHex(denial.parameters), denial.optOut] : [denial.kind];
  const signers = keys.filter((key) => key.signsZone).map((key) => `${key.id} ${key.tag}`);
  return [...chain, denialTtl, ...signers.sort()].join();
}
