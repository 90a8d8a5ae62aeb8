import { EventEmitter } from "node:events";
import { InputError, isError, messageOf } from "../engine/problem.ts";
import type { Config } from "../schema/config/config.ts";
import { ControlService } from "./admin/control/service.ts";
import { DaemonService } from "./admin/daemon/service.ts";
import { HttpService } from "./admin/http/service.ts";
import { StatisticsService } from "./admin/statistics/service.ts";
import { AliasService } from "./authority/alias/service.ts";
import { CatalogService } from "./authority/catalog/service.ts";
import { KeyService } from "./authority/dnssec/keys/service.ts";
import { SigningService } from "./authority/dnssec/signing/service.ts";
import { ProviderService } from "./authority/provider/service.ts";
import { EdgeFollower } from "./authority/publish/follower.ts";
import { TransferService } from "./authority/secondary/service.ts";
import { StoreService } from "./authority/store/service.ts";
import { UpdateService } from "./authority/update/service.ts";
import type { EdgeTarget } from "./client/edge/client.ts";
import { type Clock, systemClock } from "./platform/clock.ts";
import { isConfigDatabase } from "./platform/config/database.ts";
import { type FixedPart, fixedPartOf, needsOfRestart } from "./platform/config/fixed-at-start.ts";
import { type LoadedConfig, loadConfig, type WrittenConfig } from "./platform/config/load.ts";
import { Log, type LogSink } from "./platform/log/log.ts";
import { LogService } from "./platform/log/service.ts";
import type { Service } from "./platform/service.ts";
import { Background } from "./platform/threads/background.ts";
import { ResolverService } from "./resolver/service.ts";
import { Listeners } from "./server/listen/listeners.ts";
import { ModuleService } from "./server/module/service.ts";
import { PluginService } from "./server/plugin/service.ts";
import { Dispatcher } from "./server/serve/dispatcher.ts";
import { SnapshotFeed } from "./server/serve/snapshot-feed.ts";
import { checkingStep } from "./zone/checks.ts";
import { FileSource } from "./zone/file-source.ts";
import { type Declarer, ZoneSet } from "./zone/zone-set.ts";

export interface GatewayOptions {
  /** A config file, or the directory of a configuration database. */
  readonly configPath: string;
  readonly clock?: Clock;
  readonly logSink?: LogSink;
  /** Publishes here instead of where the config says. */
  readonly edge?: EdgeTarget;
  /** Called when every zone has had its load, at the start and at each reload. */
  readonly afterLoading?: () => void;
}

/** What outsiders may want to hear of, beyond the zones' own events. A zone is given by its name. */
interface GatewayEvents {
  /** A KSK is ready, and waits for its DS at the parent. */
  "ksk-submission": [zone: string, keyTag: number, keyId: string];
  /** `dnssec-validation` refused a version. */
  "dnssec-invalid": [zone: string];
}

type NextConfig = () => LoadedConfig | Promise<LoadedConfig>;

const CONFIG_FILE: Declarer = { id: "the config", rank: 0 };

/** The running server: it makes the parts, and takes them through start, reload and stop. */
export class Gateway {
  readonly configPath: string;
  readonly clock: Clock;
  readonly log: Log;
  config: Config;
  /** What `config` was made from. */
  writtenConfig: WrittenConfig;
  readonly events = new EventEmitter<GatewayEvents>();
  readonly background: Background;
  readonly zones: ZoneSet;
  readonly files: FileSource;
  readonly snapshots: SnapshotFeed;
  readonly dispatcher: Dispatcher;
  readonly logging: LogService;
  readonly plugins: PluginService;
  readonly providers: ProviderService;
  readonly store: StoreService;
  readonly aliases: AliasService;
  readonly keys: KeyService;
  readonly signing: SigningService;
  readonly catalogs: CatalogService;
  readonly transfers: TransferService;
  readonly updates: UpdateService;
  readonly modules: ModuleService;
  readonly resolvers: ResolverService;
  readonly listeners: Listeners;
  readonly statistics: StatisticsService;
  readonly control: ControlService;
  readonly http: HttpService;
  readonly edge: EdgeFollower;
  readonly daemon: DaemonService;
  readonly #afterLoading: GatewayOptions["afterLoading"];
  readonly #services: Service[] = [];
  readonly #stopped = Promise.withResolvers<void>();
  #reloading: Promise<unknown> = Promise.resolve();
  readonly #atStart: FixedPart;
  #reloadStep: unknown;
  #stopping: Promise<void> | undefined;

  /** Resolves once the zones are loaded and queries are answered. */
  static async start(options: GatewayOptions): Promise<Gateway> {
    const gateway = new Gateway(options);
    try {
      const starting = gateway.#start();
      // Control can ask for a reload before the last part has started.
      gateway.#reloading = starting.catch(() => {});
      await starting;
      return gateway;
    } catch (error) {
      await gateway.#stop();
      throw error;
    }
  }

  private constructor({ configPath, clock = systemClock, logSink, edge, afterLoading }: GatewayOptions) {
    this.configPath = configPath;
    this.clock = clock;
    this.#afterLoading = afterLoading;
    this.log = new Log(clock, logSink);
    const loaded = loadConfig(configPath);
    this.config = loaded.config ?? this.#accept(loaded);
    this.#atStart = fixedPartOf(this.config);
    this.writtenConfig = loaded.written;
    this.logging = this.#add(new LogService(this));
    // Only now, so that the config's own notices go where it says.
    this.#accept(loaded);
    this.background = new Background(this.config.server["background-workers"]);
    this.zones = new ZoneSet(this.log);
    this.zones.steps.push(checkingStep(this.background));
    this.files = new FileSource(this.log, this.background, this.clock);
    this.snapshots = new SnapshotFeed(this.config, this.zones, clock);
    this.dispatcher = new Dispatcher(this.snapshots.current, this.log);
    // The order matters: commit steps run in it, queries are answered only once every source has declared its
    // zones and control is open, and privileges are given up after every port is bound.
    this.plugins = this.#add(new PluginService(this));
    this.modules = this.#add(new ModuleService(this));
    this.providers = this.#add(new ProviderService(this));
    this.store = this.#add(new StoreService(this));
    this.aliases = this.#add(new AliasService(this));
    this.keys = this.#add(new KeyService(this));
    this.signing = this.#add(new SigningService(this));
    this.catalogs = this.#add(new CatalogService(this));
    this.transfers = this.#add(new TransferService(this));
    this.updates = this.#add(new UpdateService(this));
    this.resolvers = this.#add(new ResolverService(this));
    this.control = this.#add(new ControlService(this));
    this.listeners = this.#add(new Listeners(this));
    this.statistics = this.#add(new StatisticsService(this));
    this.http = this.#add(new HttpService(this));
    this.edge = this.#add(new EdgeFollower(this, edge));
    this.daemon = this.#add(new DaemonService(this));
  }

  /** Resolves once the gateway has stopped, whoever asked for that. */
  get stopped(): Promise<void> {
    return this.#stopped.promise;
  }

  /** Takes a new config and reads the zone files again. If getting the config throws, nothing changes. */
  reload(nextConfig: NextConfig = () => loadConfig(this.configPath)): Promise<void> {
    const reloaded = this.#reloading.then(() => this.#stopping ?? this.#reloadNow(nextConfig));
    this.#reloading = reloaded.catch(() => {});
    return reloaded;
  }

  stop(): Promise<void> {
    if (this.#stopping === undefined) this.log.info({}, "stopping");
    this.#stopping ??= this.#stop();
    return this.#stopping;
  }

  #add<Part extends Service>(service: Part): Part {
    this.#services.push(service);
    return service;
  }

  async #start(): Promise<void> {
    for (const service of this.#services) await service.open?.();
    for (const service of this.#services) await service.prepare?.();
    const loading = this.#declareZones();
    if (!this.config.server["async-start"]) await loading;
    await this.#inEachService((service) => service.start?.());
    this.log.info({}, `server started, ${this.zones.size} ${this.zones.size === 1 ? "zone" : "zones"}`);
  }

  async #reloadNow(nextConfig: NextConfig): Promise<void> {
    const previous = this.config;
    try {
      this.#take(await nextConfig());
      await this.#inEachService((service) => service.reconfigure?.(previous));
      for (const need of needsOfRestart(this.#atStart, this.config)) this.log.warning({}, need);
      if (!this.#stopping) await this.zones.redeclare(() => this.#declareZones());
      await this.#inEachService((service) => service.reloaded?.());
      if (!this.#stopping) this.log.info({}, "configuration reloaded");
    } catch (error) {
      const state = this.config === previous ? "the last good config is kept" : "the new config is only partly in use";
      this.log.error({}, `${state}: ${messageOf(error)}`);
      throw error;
    }
  }

  /** A stop ends the round, and waits for the step under way: it might otherwise open a port after the close. */
  async #inEachService(step: (service: Service) => void | Promise<void>): Promise<void> {
    for (const service of this.#services) {
      if (this.#stopping) return;
      this.#reloadStep = step(service);
      await this.#reloadStep;
    }
  }

  #take(loaded: LoadedConfig): void {
    const config = this.#accept(loaded);
    // A failed copy or a full disk leaves such a file, and nobody means to take every zone away like that.
    if (loaded.written.items.length === 0 && !isConfigDatabase(this.configPath)) {
      throw new InputError({ cause: `${this.configPath} is empty`, fix: "restore it, and reload again" });
    }
    this.config = config;
    this.writtenConfig = loaded.written;
    this.snapshots.reconfigure(config);
  }

  async #stop(): Promise<void> {
    await Promise.allSettled([this.#reloadStep]);
    for (const service of this.#services.toReversed()) {
      try {
        await service.stop?.();
      } catch (error) {
        this.log.error({}, `while stopping: ${messageOf(error)}`);
      }
    }
    await this.background.stop();
    this.log.flush();
    this.#stopped.resolve();
  }

  async #declareZones(): Promise<void> {
    const own = this.zones.declare(
      CONFIG_FILE,
      this.config.zone.values().map((config) => ({
        config,
        source: config["catalog-role"] === "generate" ? this.catalogs.source : this.files,
      })),
    );
    await Promise.all([own, ...this.#services.map((service) => service.declare?.())]);
    for (const service of this.#services) service.loaded?.();
    this.#afterLoading?.();
  }

  /** Logs the problems, and throws if any is an error. */
  #accept({ config, problems }: LoadedConfig): Config {
    for (const problem of problems) this.log.problem({}, problem);
    if (config !== undefined) return config;
    const errors = problems.filter(isError).length;
    throw new InputError({
      cause: `the config has ${errors === 1 ? "an error" : `${errors} errors`}`,
      fix: "see above",
    });
  }
}
