import type { Routing } from "../../../engine/forward/routing.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { parseName } from "../../../engine/name.ts";
import type { Config } from "../../../schema/config/config.ts";
import { isCatalog } from "../../../schema/config/options/catalogs.ts";
import type { Clock } from "../../platform/clock.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { Attachment, ModuleChange } from "./live-modules.ts";
import { LiveSnapshot, type SnapshotChange } from "./live-snapshot.ts";
import { answerSettings } from "./settings.ts";

/** Keeps every thread's snapshot in step with the config and the zones. */
export class Snapshots {
  /** The main thread's. */
  readonly current: LiveSnapshot;
  readonly #zones: ZoneSet;
  readonly #followers: ((change: SnapshotChange) => void)[] = [];
  readonly #modules = new Map<number, ModuleChange>();
  #globalModules: ModuleChange = { kind: "global modules", attachments: [] };
  readonly #attachments = new WeakMap<ManagedZone, readonly Attachment[]>();
  readonly #withheldBy = new Map<string, readonly string[]>();
  #withheld = new Set<string>();

  constructor(config: Config, zones: ZoneSet, clock: Clock) {
    this.current = new LiveSnapshot(answerSettings(config), { workerIndex: 0, now: () => clock.now() });
    this.current.proxies = config.server["proxy-allowlist"];
    this.#zones = zones;
    zones.on("added", (zone) => this.#sendZone(zone));
    zones.on("changed", (zone) => this.#sendZone(zone));
    zones.on("reconfigured", (zone, previous) => {
      if (isCatalog(zone.config) !== isCatalog(previous)) this.#sendZone(zone);
    });
    zones.on("removed", ({ name, origin }) => {
      this.#send({ kind: "removal", origin });
      if (this.#withheld.has(name)) this.#send({ kind: "withheld", origin });
    });
  }

  reconfigure(config: Config): void {
    this.#send({ kind: "settings", settings: answerSettings(config) });
    this.#send({ kind: "proxies", proxies: config.server["proxy-allowlist"] });
  }

  /** Which queries go to the dispatcher's `foreign` handler. */
  setRouting(routing: Routing | undefined): void {
    this.#send({ kind: "routing", routing });
  }

  setPersonalModules(hasPersonalModules: boolean): void {
    if (hasPersonalModules === this.current.hasPersonalModules) return;
    this.#send({ kind: "personal modules", hasPersonalModules });
  }

  changeModules(change: ModuleChange): void {
    this.#send(change);
    if (change.kind === "global modules") this.#globalModules = change;
    else if (change.kind === "module") this.#modules.set(change.id, change);
    else this.#modules.delete(change.id);
  }

  /** Sets the zone's own modules. */
  attach(zone: ManagedZone, attachments: readonly Attachment[]): void {
    if (attachments.length > 0) this.#attachments.set(zone, attachments);
    else this.#attachments.delete(zone);
    this.#sendZone(zone);
  }

  /** Replaces the zones that `list` knows to be served elsewhere. One that is served here after all is not refused. */
  withhold(list: string, names: readonly string[]): void {
    const before = this.#withheld;
    this.#withheldBy.set(list, names);
    this.#withheld = new Set([...this.#withheldBy.values()].flat());
    for (const name of this.#withheld.symmetricDifference(before)) {
      if (!this.#zones.get(name))
        this.#send({ kind: before.has(name) ? "removal" : "withheld", origin: parseName(name) });
    }
  }

  follow(follower: (change: SnapshotChange) => void): void {
    this.#followers.push(follower);
  }

  /** What brings a new thread up to date. */
  fromNothing(): SnapshotChange[] {
    const { settings, routing, proxies, hasPersonalModules } = this.current;
    return [
      { kind: "settings", settings },
      { kind: "routing", routing },
      { kind: "proxies", proxies },
      { kind: "personal modules", hasPersonalModules },
      ...this.#modules.values(),
      this.#globalModules,
      ...Array.from(this.#withheld, (name): SnapshotChange => ({ kind: "withheld", origin: parseName(name) })),
      ...Array.from(this.#zones, (zone) => this.#changeFor(zone)),
    ];
  }

  #changeFor(zone: ManagedZone): SnapshotChange {
    const { origin, contents, config } = zone;
    const attachments = this.#attachments.get(zone);
    return { kind: "zone", origin, contents: contents?.share(), isCatalog: isCatalog(config), attachments };
  }

  #sendZone(zone: ManagedZone): void {
    const { contents } = zone;
    // A large zone needs a handle of its own, by which the snapshot notices that it has moved to other memory.
    this.#send(this.#changeFor(zone), contents?.index === undefined ? contents : undefined);
  }

  #send(change: SnapshotChange, contents?: Zone): void {
    this.current.apply(change, contents);
    for (const follower of this.#followers) follower(change);
    // Later, when the commit that is under way has let go of the old version too.
    if (this.current.holdsRetiredMemory) setImmediate(() => this.current.release());
  }
}
