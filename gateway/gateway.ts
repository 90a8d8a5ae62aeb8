import { InputError, isError, messageOf } from "../engine/problem.ts";
import type { Config } from "../schema/config/config.ts";
import { type Clock, systemClock } from "./clock.ts";
import { loadConfig } from "./config/load.ts";
import type { EdgeTarget } from "./edge/client.ts";
import { EdgeFollower } from "./edge/follower.ts";
import { Listeners } from "./listen/listeners.ts";
import { Log, type LogSink } from "./log/log.ts";
import { Dispatcher } from "./serve/dispatcher.ts";
import { SnapshotFeed } from "./serve/snapshot-feed.ts";
import type { Service } from "./service.ts";
import { Background } from "./threads/background.ts";
import { FileSource } from "./zone/file-source.ts";
import { type Declarer, ZoneSet } from "./zone/zone-set.ts";

export interface GatewayOptions {
  readonly configPath: string;
  readonly clock?: Clock;
  readonly logSink?: LogSink;
  /** Stands in for the edge that the config names. */
  readonly edge?: EdgeTarget;
}

const CONFIG_FILE: Declarer = { id: "the config", rank: 0 };

/** The running server: it makes the parts, and takes them through start, reload and stop. */
export class Gateway {
  readonly configPath: string;
  readonly clock: Clock;
  readonly log: Log;
  config: Config;
  readonly background: Background;
  readonly zones: ZoneSet;
  readonly files: FileSource;
  readonly snapshots: SnapshotFeed;
  readonly dispatcher: Dispatcher;
  readonly listeners: Listeners;
  readonly edge: EdgeFollower;
  readonly #services: Service[];
  #reloading: Promise<unknown> = Promise.resolve();
  #stopping: Promise<void> | undefined;

  /** Resolves once the zones are loaded and queries are answered. */
  static async start(options: GatewayOptions): Promise<Gateway> {
    const gateway = new Gateway(options);
    try {
      await gateway.#start();
      return gateway;
    } catch (error) {
      await gateway.stop();
      throw error;
    }
  }

  private constructor({ configPath, clock = systemClock, logSink, edge }: GatewayOptions) {
    this.configPath = configPath;
    this.clock = clock;
    this.log = new Log(clock, logSink);
    this.config = this.#readConfig();
    this.background = new Background(this.config.server["background-workers"]);
    this.zones = new ZoneSet(this.log);
    this.files = new FileSource(this.log, this.background);
    this.snapshots = new SnapshotFeed(this.config, this.zones);
    this.dispatcher = new Dispatcher(this.snapshots.current, this.log);
    this.listeners = new Listeners(this);
    this.edge = new EdgeFollower(this, edge);
    // The edge comes last: by its start every zone has to be known.
    this.#services = [this.listeners, this.edge];
  }

  /** Reads the config and the zone files again. If the config has an error, this rejects and nothing changes. */
  reload(): Promise<void> {
    const reloaded = this.#reloading.then(() => this.#stopping ?? this.#reconfigure(this.#readConfig()));
    this.#reloading = reloaded.catch((error) =>
      this.log.error({}, `the last good config is kept: ${messageOf(error)}`),
    );
    return reloaded;
  }

  stop(): Promise<void> {
    this.#stopping ??= this.#stop();
    return this.#stopping;
  }

  async #start(): Promise<void> {
    for (const service of this.#services) await service.open?.();
    for (const service of this.#services) await service.prepare?.();
    await this.#declareZones();
    for (const service of this.#services) await service.start?.();
    this.log.info({}, `server started, ${this.zones.size} ${this.zones.size === 1 ? "zone" : "zones"}`);
  }

  async #reconfigure(config: Config): Promise<void> {
    const previous = this.config;
    this.config = config;
    this.snapshots.reconfigure(config);
    for (const service of this.#services) await service.reconfigure?.(previous);
    await this.#declareZones();
    for (const service of this.#services) await service.reloaded?.();
    this.log.info({}, "configuration reloaded");
  }

  async #stop(): Promise<void> {
    for (const service of this.#services.toReversed()) {
      try {
        await service.stop?.();
      } catch (error) {
        this.log.error({}, `while stopping: ${messageOf(error)}`);
      }
    }
    await this.background.stop();
  }

  #declareZones(): Promise<void> {
    return this.zones.declare(
      CONFIG_FILE,
      this.config.zone.values().map((config) => ({ config, source: this.files })),
    );
  }

  #readConfig(): Config {
    const { config, problems } = loadConfig(this.configPath);
    for (const problem of problems) this.log.problem({}, problem);
    if (config !== undefined) return config;
    const errors = problems.filter(isError).length;
    throw new InputError({
      cause: `the config has ${errors === 1 ? "an error" : `${errors} errors`}`,
      fix: "see above",
    });
  }
}
