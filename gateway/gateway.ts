import { EventEmitter } from "node:events";
import { InputError, isError, messageOf } from "../engine/problem.ts";
import type { Config, ZoneConfig } from "../schema/config/config.ts";
import { isDerived } from "../schema/config/options/derived.ts";
import { ControlService } from "./admin/control/service.ts";
import { DaemonService } from "./admin/daemon/service.ts";
import { ExternalValidation } from "./admin/external/service.ts";
import { HttpService } from "./admin/http/service.ts";
import { Backups } from "./admin/operations/backups.ts";
import type { Reloadable } from "./admin/operations/config-transactions.ts";
import { ConfigTransactions } from "./admin/operations/config-transactions.ts";
import type { RunningGateway } from "./admin/operations/running-gateway.ts";
import { ZoneTransactions } from "./admin/operations/zone-transactions.ts";
import { StatisticsService } from "./admin/statistics/service.ts";
import { AliasService } from "./authority/alias/service.ts";
import { CatalogService } from "./authority/catalog/service.ts";
import { DerivedZones } from "./authority/derive/service.ts";
import type { DnssecEvents } from "./authority/dnssec/events.ts";
import { KeyService } from "./authority/dnssec/keys/service.ts";
import { OnlineSigner } from "./authority/dnssec/online/onlinesign.ts";
import { SigningService } from "./authority/dnssec/signing/service.ts";
import { MirrorService } from "./authority/mirror/service.ts";
import { ProviderService } from "./authority/provider/service.ts";
import { PublishService } from "./authority/publish/service.ts";
import { SecondaryService } from "./authority/secondary/service.ts";
import { StoreService } from "./authority/store/service.ts";
import { UpdateService } from "./authority/update/service.ts";
import type { EdgeTarget } from "./client/edge/client.ts";
import { Remotes } from "./client/remote/remotes.ts";
import { type Clock, systemClock } from "./platform/clock.ts";
import type { WrittenConfig } from "./platform/config/database.ts";
import { isConfigDatabase } from "./platform/config/database.ts";
import { type FixedPart, fixedPartOf, needsOfRestart } from "./platform/config/fixed-at-start.ts";
import { type LoadedConfig, loadConfig } from "./platform/config/load.ts";
import type { Context } from "./platform/context.ts";
import { given } from "./platform/context.ts";
import { Log, type LogSink } from "./platform/log/log.ts";
import { LogService } from "./platform/log/service.ts";
import { Queue } from "./platform/queue.ts";
import type { Service } from "./platform/service.ts";
import { Background } from "./platform/threads/background.ts";
import { ResolverService } from "./resolver/service.ts";
import { Router } from "./server/access/router.ts";
import { Listeners } from "./server/listen/listeners.ts";
import { QuicListener } from "./server/listen/quic/listener.ts";
import type { SpecOf } from "./server/module/portable.ts";
import { ModuleService } from "./server/module/service.ts";
import { PluginService } from "./server/plugin/service.ts";
import { Dispatcher } from "./server/serve/dispatcher.ts";
import { Snapshots } from "./server/serve/snapshots.ts";
import { TransferCounts } from "./server/transfer/counts.ts";
import { TransferService } from "./server/transfer/service.ts";
import { checkingStep } from "./zone/checks.ts";
import { FileSource } from "./zone/file-source.ts";
import type { ZoneSource } from "./zone/managed-zone.ts";
import { ZoneStorages } from "./zone/storage.ts";
import { type ZoneList, ZoneSet } from "./zone/zone-set.ts";

export interface GatewayOptions {
  /** A config file, or the directory of a configuration database. */
  readonly configPath: string;
  readonly clock?: Clock;
  readonly logSink?: LogSink;
  /** Publishes here instead of where the config says. */
  readonly edge?: EdgeTarget;
  /** Called when every zone has had its load, at the start and at each reload. */
  readonly afterLoading?: () => void;
  /** Lays the command line's settings over every config that is read. */
  readonly adjust?: (config: Config) => Config;
}

type NextConfig = () => LoadedConfig | Promise<LoadedConfig>;

type Parts = RunningGateway & { derived: DerivedZones };

const CONFIG_FILE: ZoneList = { id: "the config", rank: 0 };

/** The running server: it makes the parts, and takes them through start, reload and stop. */
export class Gateway implements Reloadable {
  readonly configPath: string;
  writtenConfig: WrittenConfig;
  /** What an operator can ask of it. */
  readonly running: Parts;
  readonly #log: Log;
  readonly #afterLoading: GatewayOptions["afterLoading"];
  readonly #adjust: NonNullable<GatewayOptions["adjust"]>;
  readonly #services: Service[] = [];
  readonly #stopped = Promise.withResolvers<void>();
  readonly #reloads = new Queue();
  readonly #atStart: FixedPart;
  #config: Config;
  #step: unknown;
  #stopping: Promise<void> | undefined;

  /** Resolves once the zones are loaded and queries are answered. */
  static async start(options: GatewayOptions): Promise<Gateway> {
    const gateway = new Gateway(options);
    try {
      // Control can ask for a reload before the last part has started.
      await gateway.#reloads.run(() => gateway.#start());
      return gateway;
    } catch (error) {
      await gateway.#stop();
      throw error;
    }
  }

  private constructor({ configPath, clock = systemClock, logSink, edge, afterLoading, adjust }: GatewayOptions) {
    this.#adjust = adjust ?? ((config) => config);
    this.configPath = configPath;
    this.#afterLoading = afterLoading;
    this.#log = new Log(clock, logSink);
    const loaded = loadConfig(configPath);
    this.#config = this.#adjust(loaded.config ?? this.#accept(loaded));
    this.#atStart = fixedPartOf(this.#config);
    this.writtenConfig = loaded.written;
    const inForce = (): Config => this.#config;
    const context: Context = {
      get config() {
        return inForce();
      },
      clock,
      log: this.#log,
      background: new Background(this.#config.server["background-workers"]),
    };
    const logging = new LogService(context);
    // Only now, so that the config's own notices go where it says.
    this.#accept(loaded);
    this.running = this.#makeParts(context, logging, edge);
  }

  /** Each part is given what it uses, and can reach nothing else. */
  #makeParts(context: Context, logging: LogService, target: EdgeTarget | undefined): Parts {
    const { configPath } = this;
    const { log, clock, background } = context;
    const using = <Parts extends object>(parts: Parts): Context & Parts => given(context, parts);

    const remotes = new Remotes(context);
    const zones = new ZoneSet(log);
    const files = new FileSource(log, background, clock);
    const storages = new ZoneStorages(log);
    zones.steps.push(checkingStep(background));

    const snapshots = new Snapshots(context.config, zones, clock);
    const dispatcher = new Dispatcher(snapshots.current, log);
    const listeners = new Listeners(using({ dispatcher, snapshots }));
    const counts = new TransferCounts();
    const router = new Router(using({ zones, dispatcher, counts }));
    const plugins = new PluginService(using({ zones }));
    const resolvers = new ResolverService(using({ zones, snapshots, dispatcher, plugins }));

    const store = new StoreService(using({ zones, files }));

    const secondaries = new SecondaryService(using({ zones, files, store, remotes, router, counts }));
    const transfers = new TransferService(
      using({ zones, remotes, router, counts, history: store, notified: secondaries }),
    );
    const updates = new UpdateService(using({ remotes, router }));
    const aliases = new AliasService(using({ zones, resolvers }));
    const replicaConfig: CatalogService["replicaConfig"] = (name, catalog) => catalogs.replicaConfig(name, catalog);
    const sourceOf = (config: ZoneConfig): ZoneSource => this.#sourceOf(config);
    const providers = new ProviderService(using({ zones, sourceOf, plugins, secondaries, replicaConfig }));
    const catalogs: CatalogService = new CatalogService(using({ zones, sourceOf, providers, storages }));

    // Keys wait for the edge, the edge runs the modules, and modules sign with the keys.
    const specOf: SpecOf = (use) => modules.specOf(use);
    const objectionToKeys: KeyService["objectionTo"] = (zone, atEdge) => keys.objectionTo(zone, atEdge);
    const edge = new PublishService(
      using({ configPath, zones, specOf, objectionToKeys, blocklists: resolvers.blocklists }),
      target,
    );
    const events: DnssecEvents = new EventEmitter();
    const keys: KeyService = new KeyService(using({ zones, remotes, edge, events }));
    const signing = new SigningService(using({ zones, keys, events }));
    const signer = new OnlineSigner(using({ keys }));
    const modules: ModuleService = new ModuleService(
      using({ zones, snapshots, dispatcher, plugins, remotes, signing: signer }),
    );
    const mirrors = new MirrorService(using({ zones, snapshots, modules, store }));
    storages.all.push(store, secondaries, catalogs, keys);

    const statistics = new StatisticsService(using({ zones, dispatcher, modules, listeners }));
    const transactions = new ZoneTransactions();
    const validation = new ExternalValidation(using({ zones, transactions }));
    const daemon = new DaemonService(using({ zones, logging, events, validation }));
    const derived = new DerivedZones(using({ zones, files }));
    const running = using({
      ...{
        configPath,
        startedAt: clock.elapsed(),
        reload: (whenLoading?: () => void) => this.reload(undefined, whenLoading),
        stop: () => this.stop(),
      },
      ...{ zones, files, storages, store, keys, signing, catalogs, secondaries, edge, remotes, transfers, counts },
      ...{
        snapshots,
        modules,
        resolvers,
        listeners,
        statistics,
        transactions,
        dispatcher,
        mirrors,
        validation,
        derived,
      },
      configTransactions: new ConfigTransactions(this, log),
      backups: new Backups(using({ zones, storages, catalogs, transactions })),
    });

    // The order matters: commit steps run in it, queries are answered only once every source has declared its
    // zones and control is open, and privileges are given up after every port is bound.
    this.#services.push(logging, plugins, modules, providers, store, aliases, keys, signing, catalogs, mirrors);
    this.#services.push(remotes, secondaries, transfers, updates, resolvers, new ControlService(running));
    this.#services.push(
      listeners,
      new QuicListener(using({ dispatcher })),
      statistics,
      new HttpService(running),
      edge,
      daemon,
    );
    // These stop first, since the others wait for commits to end.
    this.#services.push(derived, validation);
    return running;
  }

  /** Resolves once the gateway has stopped, whoever asked for that. */
  get stopped(): Promise<void> {
    return this.#stopped.promise;
  }

  reload(nextConfig: NextConfig = () => loadConfig(this.configPath), whenLoading?: () => void): Promise<void> {
    return this.#reloads.run(() => this.#stopping ?? this.#reloadNow(nextConfig, whenLoading));
  }

  stop(): Promise<void> {
    if (this.#stopping === undefined) this.#log.info({}, "stopping");
    this.#stopping ??= this.#stop();
    return this.#stopping;
  }

  async #start(): Promise<void> {
    for (const service of this.#services) await service.open?.();
    for (const service of this.#services) await service.prepare?.();
    const loading = this.#declareZones();
    if (!this.#config.server["async-start"]) await loading;
    await this.#inEachService((service) => service.start?.());
    this.#log.info(
      {},
      `server started, ${this.running.zones.size} ${this.running.zones.size === 1 ? "zone" : "zones"}`,
    );
  }

  async #reloadNow(nextConfig: NextConfig, whenLoading?: () => void): Promise<void> {
    const previous = this.#config;
    try {
      this.#take(await nextConfig());
      await this.#inEachService((service) => service.reconfigure?.(previous));
      for (const need of needsOfRestart(this.#atStart, this.#config)) this.#log.warning({}, need);
      const loading = this.#stopping ? undefined : this.running.zones.redeclare(() => this.#declareZones());
      whenLoading?.();
      await loading;
      await this.#inEachService((service) => service.reloaded?.());
      if (!this.#stopping) this.#log.info({}, "configuration reloaded");
    } catch (error) {
      const state = this.#config === previous ? "the last good config is kept" : "the new config is only partly in use";
      this.#log.error({}, `${state}: ${messageOf(error)}`);
      throw error;
    }
  }

  /** A stop ends the round, and waits for the step under way: it might otherwise open a port after the close. */
  async #inEachService(step: (service: Service) => void | Promise<void>): Promise<void> {
    for (const service of this.#services) {
      if (this.#stopping) return;
      this.#step = step(service);
      await this.#step;
    }
  }

  #take(loaded: LoadedConfig): void {
    const config = this.#accept(loaded);
    // A failed copy or a full disk leaves such a file, and nobody means to take every zone away like that.
    if (loaded.written.items.length === 0 && !isConfigDatabase(this.configPath)) {
      throw new InputError({ cause: `${this.configPath} is empty`, fix: "restore it, and reload again" });
    }
    this.#config = this.#adjust(config);
    this.writtenConfig = loaded.written;
    this.running.snapshots.reconfigure(this.#config);
  }

  async #stop(): Promise<void> {
    await Promise.allSettled([this.#step]);
    for (const service of this.#services.toReversed()) {
      try {
        await service.stop?.();
      } catch (error) {
        this.#log.error({}, `while stopping: ${messageOf(error)}`);
      }
    }
    await this.running.background.stop();
    this.#log.flush();
    this.#stopped.resolve();
  }

  #sourceOf(config: ZoneConfig): ZoneSource {
    const { catalogs, derived, files } = this.running;
    if (config["catalog-role"] === "generate") return catalogs.source;
    return isDerived(config) ? derived : files;
  }

  async #declareZones(): Promise<void> {
    const own = this.running.zones.declare(
      CONFIG_FILE,
      this.#config.zone.values().map((config) => ({
        config,
        source: this.#sourceOf(config),
      })),
    );
    await Promise.all([own, ...this.#services.map((service) => service.declare?.())]);
    for (const service of this.#services) service.loaded?.();
    this.#afterLoading?.();
  }

  /** Logs the problems, and throws if any is an error. */
  #accept({ config, problems }: LoadedConfig): Config {
    for (const problem of problems) this.#log.problem({}, problem);
    if (config !== undefined) return config;
    const errors = problems.filter(isError).length;
    throw new InputError({
      cause: `the config has ${errors === 1 ? "an error" : `${errors} errors`}`,
      fix: "see above",
    });
  }
}
