import type { Routing } from "../../engine/forward/routing.ts";
import type { Config } from "../../schema/config/config.ts";
import type { ManagedZone } from "../zone/managed-zone.ts";
import type { ZoneSet } from "../zone/zone-set.ts";
import { LiveSnapshot, type SnapshotChange } from "./live-snapshot.ts";
import { answerSettings } from "./settings.ts";

/** Keeps every thread's snapshot in step with the config and the zones. */
export class SnapshotFeed {
  /** The main thread's. */
  readonly current: LiveSnapshot;
  readonly #zones: ZoneSet;
  readonly #followers: ((change: SnapshotChange) => void)[] = [];

  constructor(config: Config, zones: ZoneSet) {
    this.current = new LiveSnapshot(answerSettings(config));
    this.current.proxies = config.server["proxy-allowlist"];
    this.#zones = zones;
    zones.on("added", (zone) => this.#send(changeFor(zone)));
    zones.on("changed", (zone) => this.#send(changeFor(zone)));
    zones.on("removed", ({ origin }) => this.#send({ kind: "removal", origin }));
  }

  reconfigure(config: Config): void {
    this.#send({ kind: "settings", settings: answerSettings(config) });
    this.#send({ kind: "proxies", proxies: config.server["proxy-allowlist"] });
  }

  /** Which queries go to the dispatcher's `foreign` handler. */
  setRouting(routing: Routing | undefined): void {
    this.#send({ kind: "routing", routing });
  }

  follow(follower: (change: SnapshotChange) => void): void {
    this.#followers.push(follower);
  }

  /** What brings a new thread up to date. */
  fromNothing(): SnapshotChange[] {
    const { settings, routing, proxies } = this.current;
    return [
      { kind: "settings", settings },
      { kind: "routing", routing },
      { kind: "proxies", proxies },
      ...Array.from(this.#zones, changeFor),
    ];
  }

  #send(change: SnapshotChange): void {
    this.current.apply(change);
    for (const follower of this.#followers) follower(change);
    // Later, when the commit that is under way has let go of the old version too.
    if (this.current.holdsRetiredMemory) setImmediate(() => this.current.release());
  }
}

function changeFor({ origin, contents }: ManagedZone): SnapshotChange {
  return { kind: "zone", origin, contents: contents?.share() };
}
