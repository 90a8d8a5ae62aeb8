import { isDeepStrictEqual } from "node:util";
import { changesOf, foldChanges, foldWhole, type Source } from "../../../engine/derive/fold.ts";
import { Zone } from "../../../engine/image/zone.ts";
import { canonicalText } from "../../../engine/name.ts";
import { InputError, isError, messageOf } from "../../../engine/problem.ts";
import type { ZoneConfig } from "../../../schema/config/config.ts";
import { dependsOnItself, isDerived, sourceNames } from "../../../schema/config/options/derived.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import type { Service } from "../../platform/service.ts";
import { Unwritable } from "../../platform/system-error.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import type { FileSource } from "../../zone/file-source.ts";
import type { Intent } from "../../zone/intent.ts";
import { ReadOnlyZone } from "../../zone/intent.ts";
import type { Change, Commit, ManagedZone, ZoneSource } from "../../zone/managed-zone.ts";
import { hashPage } from "../../zone/page-hash.ts";
import { fileStamp } from "../../zone/zone-file.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { job } from "./fold-job.ts";

/** Below this, folding takes less time than starting a thread to do it. */
const MANY_CHANGED_NAMES = 500;
const RETRY_SECONDS = 60;

type Uses = Context<{ zones: ZoneSet; files: FileSource }>;

/** What the version being served was made from. */
interface Made {
  readonly config: ZoneConfig;
  /** As its file or its primary has it. */
  readonly own: Zone;
  readonly stamps: readonly string[];
  /** The version of each source, by its name. */
  readonly folded: ReadonlyMap<string, Zone>;
}

interface Derived {
  readonly next: Zone;
  readonly made?: Made;
}

const ROLES = [
  ["include-from", "subzone"],
  ["reverse-generate", "forward"],
] as const;

/**
 * The source of zones with `reverse-generate` or `include-from`. Their file holds only their own records and is never
 * written, so that what a source has dropped cannot come back from it. A secondary has no file: its primary's version
 * is held in memory, and takes the transfers.
 */
export class DerivedZones implements Service, ZoneSource {
  readonly #context: Uses;
  readonly #made = new WeakMap<ManagedZone, Made>();
  /** By the name of a source. */
  readonly #followers = new Map<string, Set<ManagedZone>>();
  /** Until the change's turn comes, so that it covers all that happens meanwhile. */
  readonly #due = new Map<ManagedZone, Timer>();
  /** A secondary that has expired comes back only by a transfer. */
  readonly #recalled = new WeakSet<ManagedZone>();
  readonly #unstored = new Set<ManagedZone>();
  #retryTimer: Timer | undefined;
  #stopped = false;

  constructor(context: Uses) {
    this.#context = context;
  }

  prepare(): void {
    const { zones } = this.#context;
    zones.steps.push({ check: (commit) => this.#refuseEdit(commit) });
    zones.on("added", (zone) => this.#enlist(zone));
    zones.on("reconfigured", (zone, previous) => {
      this.#discharge(zone, previous);
      if (previous.master.length > 0 !== zone.config.master.length > 0) this.#made.delete(zone);
      this.#enlist(zone);
      // No IXFR would take the sources' records out again.
      if (isDerived(previous) && zone.source !== this) zone.primarySerial = undefined;
    });
    zones.on("complete", () => {
      for (const [name, followers] of this.#followers) {
        for (const follower of zones.get(name) ? [] : followers) this.#warnOf([name], follower, "it is not followed");
      }
    });
    zones.on("removed", (zone) => this.#discharge(zone, zone.config));
    zones.on("changed", (zone, { kind }) => {
      if (kind === "recall" || zone.contents === undefined) this.#made.delete(zone);
      for (const follower of this.#followers.get(zone.name) ?? []) this.#followSoon(follower);
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#retryTimer?.cancel();
    for (const timer of this.#due.values()) timer.cancel();
  }

  async load(zone: ManagedZone, force: boolean): Promise<void> {
    const { log } = this.#context;
    await this.#sourcesLoaded(zone);
    if (zone.config.master.length > 0) return this.#loadSecondary(zone);
    try {
      const loaded = await this.#commit(zone, "run", (current, { previous }) => {
        const known = current && this.#made.get(zone);
        if (known && !force && isUpToDate(known, zone)) return this.#fold(current, known);
        const missing = this.#missing(zone, known);
        // After a restart, only the stored version still has what they gave.
        const waits = missing.length > 0 && previous !== undefined && !known && !force;
        const outcome = waits ? "the zone stays as it was; zone-reload goes on without" : "its records are left out";
        this.#warnOf(missing, zone, outcome);
        return waits ? { next: previous } : this.#build(zone, known);
      });
      if (loaded)
        log.info({ zone: zone.name }, `loaded, serial ${loaded.serial}, ${loaded.layout.recordCount} records`);
    } catch (error) {
      await zone.recall().catch(() => undefined);
      throw error;
    }
  }

  adapt(zone: ManagedZone, change: Change): Change {
    if (change.kind !== "import") return change;
    let derived: Derived | undefined;
    return {
      ...change,
      make: async (current, commit) => {
        await this.#sourcesLoaded(zone);
        const known = current && this.#made.get(zone);
        const own = await change.make(known?.own, commit);
        if (own === undefined) return undefined;
        this.#warnOf(this.#missing(zone, known), zone, "its records are left out");
        const made = { config: zone.config, own, stamps: [], folded: known?.folded ?? new Map() };
        derived = await this.#fold(known?.config === zone.config ? current : undefined, made, known?.own);
        return derived.next;
      },
      passed: async () => void (derived?.made && this.#made.set(zone, derived.made)),
    };
  }

  async #loadSecondary(zone: ManagedZone): Promise<void> {
    if (!this.#recalled.has(zone)) {
      this.#recalled.add(zone);
      await zone.recall();
    }
    await this.#commit(zone, "run", (current) => {
      const known = current && this.#made.get(zone);
      // Without the primary's version, as after a start, this asks for a whole transfer.
      zone.primarySerial = known?.own.serial;
      const isSame = isDeepStrictEqual(known?.config, zone.config);
      return known && this.#fold(isSame ? current : undefined, { ...known, config: zone.config });
    });
  }

  async #sourcesLoaded({ name, config }: ManagedZone): Promise<void> {
    const { zones } = this.#context;
    // The config's rule cannot see the zones of catalogs and providers.
    if (dependsOnItself(name, (other) => zones.get(other)?.config))
      throw new InputError({ cause: "the zone is derived from itself", fix: "break the circle" });
    const sources = sourceNames(config).flatMap((source) => zones.get(source) ?? []);
    await Promise.all(sources.map((source) => source.unlessHeldUp(source.firstLoad)));
  }

  #missing({ config }: ManagedZone, known: Made | undefined): string[] {
    return sourceNames(config).filter((name) => !this.#context.zones.get(name)?.contents && !known?.folded.has(name));
  }

  #warnOf(missing: readonly string[], zone: ManagedZone, outcome: string): void {
    const { zones, log } = this.#context;
    // A catalog or a provider may be about to bring it.
    for (const name of missing.filter((name) => zones.get(name) || zones.awaited.size === 0))
      log.warning({ zone: zone.name }, `${name} is not loaded, and until it is, ${outcome}`);
  }

  #refuseEdit({ zone, kind }: Commit): void {
    if (kind !== "edit" || zone.source !== this) return;
    throw new ReadOnlyZone({ cause: `${zone.name} is derived from other zones`, fix: "change those, or its file" });
  }

  #enlist(zone: ManagedZone): void {
    if (zone.source !== this) return void this.#made.delete(zone);
    for (const name of sourceNames(zone.config))
      this.#followers.set(name, (this.#followers.get(name) ?? new Set()).add(zone));
  }

  #discharge(zone: ManagedZone, config: ZoneConfig): void {
    for (const name of sourceNames(config)) this.#followers.get(name)?.delete(zone);
  }

  #followSoon(zone: ManagedZone): void {
    if (this.#stopped || this.#due.has(zone)) return;
    this.#due.set(
      zone,
      this.#context.clock.after(zone.config["update-delay"], () => void this.#follow(zone)),
    );
  }

  #retry(zone: ManagedZone): void {
    if (this.#stopped) return;
    this.#unstored.add(zone);
    this.#retryTimer ??= this.#context.clock.after(RETRY_SECONDS, () => {
      this.#retryTimer = undefined;
      for (const waiting of this.#unstored) this.#followSoon(waiting);
      this.#unstored.clear();
    });
  }

  async #follow(zone: ManagedZone): Promise<void> {
    const { zones, log } = this.#context;
    await zone.firstLoad;
    let isTaken = false;
    try {
      const next = await this.#commit(zone, "wait", (current) => {
        isTaken = this.#due.delete(zone);
        const known = this.#made.get(zone);
        return current && known && this.#fold(current, known);
      });
      if (next) log.info({ zone: zone.name }, `derived again, serial ${next.serial}`);
      else if (zone.source === this && !this.#made.has(zone) && !this.#stopped) await zone.reload();
    } catch (error) {
      if (zones.has(zone) && !this.#stopped) log.error({ zone: zone.name }, `not derived again: ${messageOf(error)}`);
      // No source will tell of this change again.
      if (error instanceof Unwritable) this.#retry(zone);
    }
    if (!isTaken) this.#due.delete(zone);
  }

  #commit(
    zone: ManagedZone,
    whenFrozen: Intent["whenFrozen"],
    derive: (current: Zone | undefined, commit: Commit) => Derived | Promise<Derived> | undefined,
  ): Promise<Zone | undefined> {
    let derived: Derived | undefined;
    return zone.commit({
      kind: "derive",
      serial: "ignore",
      whenFrozen,
      author: "derived",
      make: async (current, commit) => {
        derived = this.#stopped || zone.source !== this ? undefined : await derive(current, commit);
        return derived?.next;
      },
      passed: async () => void (derived?.made && this.#made.set(zone, derived.made)),
    });
  }

  async #build(zone: ManagedZone, known: Made | undefined): Promise<Derived> {
    const { zone: own, files, stamps, problems } = await this.#context.files.compile(zone);
    zone.files = files;
    for (const problem of problems) this.#context.log.problem({ zone: zone.name }, problem);
    if (own === undefined) throw new Error(`the zone file has errors, first: ${problems.find(isError)?.cause}`);
    return this.#fold(undefined, { config: zone.config, own, stamps, folded: known?.folded ?? new Map() });
  }

  /** A source that has expired or gone counts as it last was. */
  async #fold(base: Zone | undefined, made: Made, lastOwn?: Zone): Promise<Derived> {
    const { zones, background } = this.#context;
    const folded = new Map<string, Zone>();
    const sources = ROLES.flatMap(([option, role]) =>
      made.config[option].map(canonicalText).flatMap((name): Source[] => {
        const last = made.folded.get(name);
        const contents = zones.get(name)?.contents ?? last;
        if (contents) folded.set(name, contents);
        return contents ? [{ role, contents, folded: base && last }] : [];
      }),
    );
    if (base && lastOwn) sources.push({ role: "own", contents: made.own, folded: lastOwn });
    const isSmall = base !== undefined || made.own.layout.recordCount <= MANY_CHANGED_NAMES;
    if (isSmall && Iterator.from(sources).flatMap(changesOf).drop(MANY_CHANGED_NAMES).next().done) {
      const next = base ? foldChanges(base, made.own, sources, hashPage) : foldWhole(made.own, sources, hashPage);
      return { next, made: { ...made, folded } };
    }
    const shared = sources.map(({ role, contents, folded }) => ({
      role,
      contents: contents.share(),
      folded: folded?.share(),
    }));
    const module = moduleUrl("./fold-job", import.meta.url);
    const next = await background.run<typeof job>(module, base?.share(), made.own.share(), shared);
    return { next: Zone.fromShared(next), made: { ...made, folded } };
  }
}

function isUpToDate({ config, stamps }: Made, zone: ManagedZone): boolean {
  return isDeepStrictEqual(config, zone.config) && isDeepStrictEqual(stamps, zone.files.map(fileStamp));
}
