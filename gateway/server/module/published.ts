import { buildPortable, type PortableSpec } from "../../../engine/modules/portable.ts";
import { InputError } from "../../../engine/problem.ts";
import type { Json } from "../../../schema/edge/shape.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { Attachment } from "../serve/live-modules.ts";
import type { Snapshots } from "../serve/snapshots.ts";

const NO_COUNTERS = new Float64Array(0);
const TRIAL_THREAD = { workerIndex: 0, now: () => 0 };

export class UnusableModules extends InputError {}

interface Host {
  readonly snapshots: Snapshots;
  nextId(): number;
  /** What `of` gives for the zone has changed. */
  changed(zone: ManagedZone): void;
}

interface Instance extends Attachment {
  /** Its settings in JSON. */
  readonly key: string;
  users: number;
}

/** The modules that mirrored zones bring from the edge. Zones with the same settings share an instance. */
export class PublishedModules {
  readonly #host: Host;
  readonly #instances = new Map<string, Instance>();
  readonly #ofZone = new Map<ManagedZone, readonly Instance[]>();

  constructor(host: Host) {
    this.#host = host;
  }

  get isEmpty(): boolean {
    return this.#instances.size === 0;
  }

  of(zone: ManagedZone): readonly Attachment[] {
    return this.#ofZone.get(zone) ?? [];
  }

  /** Throws UnusableModules, or returns what gives the zone these modules in place of its last ones. */
  prepare(zone: ManagedZone, modules: Json | undefined): () => void {
    const specs = (modules ?? []) as readonly PortableSpec[];
    try {
      // Here a fault can be reported. In a thread that answers, it would end the thread.
      for (const spec of specs) if (!this.#instances.has(JSON.stringify(spec))) buildPortable(spec, TRIAL_THREAD);
    } catch {
      throw new UnusableModules({
        cause: "the zone has a module that this release cannot run",
        fix: "upgrade Sheetbend here",
      });
    }
    return () => this.set(zone, specs);
  }

  set(zone: ManagedZone, specs: readonly PortableSpec[]): void {
    const old = this.#ofZone.get(zone) ?? [];
    if (old.length + specs.length === 0) return;
    if (specs.length === 0) this.#ofZone.delete(zone);
    else
      this.#ofZone.set(
        zone,
        specs.map((spec) => this.#take(spec)),
      );
    const unused = old.filter((instance) => --instance.users === 0);
    for (const { key } of unused) this.#instances.delete(key);
    this.#host.changed(zone);
    for (const { id } of unused) this.#host.snapshots.changeModules({ kind: "module removal", id });
  }

  #take(spec: PortableSpec): Instance {
    const key = JSON.stringify(spec);
    let instance = this.#instances.get(key);
    if (instance === undefined) {
      instance = { id: this.#host.nextId(), key, users: 0, width: 0, counters: NO_COUNTERS };
      this.#instances.set(key, instance);
      this.#host.snapshots.changeModules({ kind: "module", id: instance.id, name: spec.name, spec });
    }
    instance.users++;
    return instance;
  }
}
