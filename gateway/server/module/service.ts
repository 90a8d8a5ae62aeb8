import { isDeepStrictEqual } from "node:util";
import type { ModuleSpec } from "../../../engine/modules/spec.ts";
import { messageOf } from "../../../engine/problem.ts";
import { type ModuleUse, moduleName } from "../../../schema/config/options/modules.ts";
import { globalModules, modulesInUse } from "../../../schema/config/rules/modules.ts";
import { given } from "../../platform/context.ts";
import type { Service } from "../../platform/service.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { Attachment } from "../serve/live-modules.ts";
import type { Request } from "../serve/request.ts";
import { PublishedModules } from "./published.ts";
import type { ModulesContext, RunningModule } from "./running.ts";

const PERSONAL: readonly ModuleUse["name"][] = ["mod-geoip", "mod-whoami", "mod-queryacl", "mod-dnsproxy", "plugin"];
const NONE: readonly Attachment[] = [];
const NO_COUNTERS = new Float64Array(0);

/** One figure under Knot's names: `section.item`, or `section.item[id]`. */
export interface Counter {
  readonly section: string;
  readonly item: string;
  readonly id?: string;
  readonly value: number;
}

interface Instance {
  readonly id: number;
  readonly use: ModuleUse;
  readonly running: RunningModule;
}

/** Starts the modules that the config names, and attaches them to the server and to zones. */
export class ModuleService implements Service {
  readonly published: PublishedModules;
  readonly #context: ModulesContext;
  /** The threads that answer, the main one among them. */
  #workers: number;
  /** With those that a reload has replaced, until no zone has them. */
  readonly #instances = new Map<number, Instance>();
  #byName = new Map<string, Instance>();
  readonly #ofZone = new Map<ManagedZone, readonly Attachment[]>();
  #global = NONE;
  #lastId = 0;

  constructor(context: ModulesContext) {
    this.#context = context;
    const changed = (zone: ManagedZone): void => {
      this.#notePersonal();
      if (context.zones.has(zone)) this.#send(zone);
    };
    this.published = new PublishedModules({ snapshots: context.snapshots, nextId: () => ++this.#lastId, changed });
    this.#workers = 1 + context.config.server["udp-workers"] + context.config.server["tcp-workers"];
  }

  prepare(): Promise<void> {
    const { zones, dispatcher } = this.#context;
    // How many XDP adds is known only now that the devices are open.
    this.#workers = Math.max(this.#workers, dispatcher.traffic.length);
    const attach = (zone: ManagedZone): void => this.#attachTo(zone);
    zones.on("added", attach).on("reconfigured", attach);
    zones.on("removed", (zone) => {
      this.#ofZone.delete(zone);
      this.published.set(zone, []);
    });
    dispatcher.deferred = async (request) => request.send(await this.finish(request));
    return this.#followConfig((_name, error) => {
      throw error;
    });
  }

  reconfigure(): Promise<void> {
    return this.#followConfig((name, error) => {
      const state = this.#byName.has(name) ? "kept as it was" : "not used";
      this.#context.log.error({ op: name }, `${state}: ${messageOf(error)}`);
    });
  }

  async reloaded(): Promise<void> {
    const inUse = [...this.#byName.values(), ...[...this.#ofZone.values()].flat()];
    const kept = new Set(inUse.map(({ id }) => id));
    for (const { id, running } of this.#instances.values()) {
      if (kept.has(id)) continue;
      this.#instances.delete(id);
      this.#context.snapshots.changeModules({ kind: "module removal", id });
      await running.stop?.();
    }
  }

  async stop(): Promise<void> {
    for (const { running } of this.#instances.values()) await running.stop?.();
  }

  /** Those of one zone's own modules, or else of the global ones. */
  counters(zone?: ManagedZone): Counter[] {
    return (zone ? (this.#ofZone.get(zone) ?? NONE) : this.#global).flatMap(({ id, counters, width }) => {
      const instance = this.#instances.get(id);
      return (instance?.running.counters ?? []).map((counted, place) => {
        let value = 0;
        for (let at = place; at < counters.length; at += width) value += counters[at];
        return { section: instance?.use.name ?? "", ...counted, value };
      });
    });
  }

  resetCounters(): void {
    for (const { counters } of [this.#global, ...this.#ofZone.values()].flat()) counters.fill(0);
  }

  /** Reads the files of the zone's own modules again. Throws at a bad one, whose module stays as it was. */
  async refresh(zone: ManagedZone): Promise<void> {
    for (const { id } of this.#ofZone.get(zone) ?? NONE) await this.#instances.get(id)?.running.refresh?.();
  }

  /** What the module runs with now. After a reload that failed, that is not what its files say. */
  readonly specOf = (use: ModuleUse): ModuleSpec | undefined => this.#byName.get(moduleName(use))?.running.spec;

  /** The whole reply to a query that the engine deferred, cut to the size that the client takes. */
  async finish(request: Omit<Request, "send" | "signal">): Promise<Uint8Array> {
    const { finishDeferred } = await import("./deferred.ts");
    return finishDeferred(request, this.#context, (zone) =>
      [...this.#global, ...((zone && this.#ofZone.get(zone)) ?? NONE)].flatMap(({ id }) => {
        const instance = this.#instances.get(id);
        return instance ? [{ name: moduleName(instance.use), running: instance.running }] : [];
      }),
    );
  }

  async #followConfig(fail: (name: string, error: unknown) => void): Promise<void> {
    const { config, snapshots } = this.#context;
    const byName = new Map<string, Instance>();
    for (const [name, use] of modulesInUse(config)) {
      let instance = this.#byName.get(name);
      try {
        if (instance && isDeepStrictEqual(instance.use, use)) await instance.running.refresh?.();
        else instance = await this.#start(name, use);
      } catch (error) {
        fail(name, error);
      }
      if (instance) byName.set(name, instance);
    }
    this.#byName = byName;
    this.#notePersonal();
    const attachments = this.#attachments(globalModules(config), this.#global);
    if (attachments !== this.#global) snapshots.changeModules({ kind: "global modules", attachments });
    this.#global = attachments;
  }

  async #start(name: string, use: ModuleUse): Promise<Instance> {
    const { startModule } = await import("./start.ts");
    const context = this.#context;
    const id = ++this.#lastId;
    const replace = (spec: ModuleSpec): void => context.snapshots.changeModules({ kind: "module", id, name, spec });
    const running = await startModule(use, given(context, { name, workers: this.#workers, replace }));
    replace(running.spec);
    const instance = { id, use, running };
    this.#instances.set(id, instance);
    return instance;
  }

  #attachTo(zone: ManagedZone): void {
    if (!zone.config.isMirrored) this.published.set(zone, []);
    const old = this.#ofZone.get(zone) ?? NONE;
    const attachments = this.#attachments(zone.config.module, old);
    if (attachments === old) return;
    if (attachments.length > 0) this.#ofZone.set(zone, attachments);
    else this.#ofZone.delete(zone);
    this.#send(zone);
  }

  #send(zone: ManagedZone): void {
    this.#context.snapshots.attach(zone, [...(this.#ofZone.get(zone) ?? NONE), ...this.published.of(zone)]);
  }

  #notePersonal(): void {
    const isOwnPersonal = this.#byName.values().some(({ use }) => PERSONAL.includes(use.name));
    this.#context.snapshots.setPersonalModules(isOwnPersonal || !this.published.isEmpty);
  }

  /** `old` itself when nothing has changed. A module that stays keeps its counts. */
  #attachments(uses: readonly ModuleUse[], old: readonly Attachment[]): readonly Attachment[] {
    if (uses.length + old.length === 0) return old;
    const instances = new Set(uses.flatMap((use) => this.#byName.get(moduleName(use)) ?? []));
    const attachments = Array.from(instances, ({ id, running }) => {
      const width = running.counters?.length ?? 0;
      const fresh = (): Float64Array => new Float64Array(new SharedArrayBuffer(8 * width * this.#workers));
      return old.find((kept) => kept.id === id) ?? { id, width, counters: width === 0 ? NO_COUNTERS : fresh() };
    });
    return attachments.length === old.length && attachments.every((kept, i) => kept === old[i]) ? old : attachments;
  }
}
