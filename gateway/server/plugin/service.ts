import type { Client } from "../../../engine/answer/snapshot.ts";
import { messageOf } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Service } from "../../platform/service.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { fileStamp } from "../../zone/zone-file.ts";
import type { ProvidedZone } from "./api.ts";
import { PluginHost, type PluginsContext, RETRY_SECONDS } from "./host.ts";
import type { PluginEntry, ToPlugin } from "./protocol.ts";

const PROVIDER_SECONDS = 60;
const LONGEST_RETRY_SECONDS = 300;

type Section = "plugin" | "module" | "resolver" | "provider";

/** A plugin that is starting, or waits for another try. */
interface Attempt {
  readonly host: PluginHost;
  retry?: Timer;
}

/** How the last try to start a plugin ended. */
interface Setback {
  readonly fault: string;
  readonly waited: number;
}

/** The plugins that the config names. Each call rejects when the plugin throws, overruns or did not load. */
export class PluginService implements Service {
  readonly #context: PluginsContext;
  /** By section and id. `version` tells whether a reload has changed the plugin. */
  readonly #running = new Map<string, { host: PluginHost; version: string }>();
  readonly #attempts = new Map<string, Attempt>();

  constructor(context: PluginsContext) {
    this.#context = context;
  }

  /** Providers are needed for the first load. The others start after it, so that they find the zones there. */
  async prepare(): Promise<void> {
    const { zones } = this.#context;
    const share = ({ name, contents }: ManagedZone): void =>
      this.#tell(() => ({ kind: "zone", name, contents: contents?.share() }));
    zones.on("added", share).on("changed", share);
    zones.on("removed", ({ name }) => this.#tell(() => ({ kind: "removal", name })));
    await this.#follow(["provider"]);
  }

  start(): Promise<void> {
    return this.#follow(["plugin", "module", "resolver"]);
  }

  reconfigure(): Promise<void> {
    return this.#follow(["provider", "plugin", "module", "resolver"]);
  }

  async stop(): Promise<void> {
    await Promise.all([
      ...[...this.#attempts.keys()].map((key) => this.#giveUp(key)),
      ...this.#running.values().map(({ host }) => host.stop()),
    ]);
  }

  /** The reply is not truncated. Undefined passes the query on. */
  async resolve(id: string, message: Uint8Array, client: Client): Promise<Uint8Array | undefined> {
    const seconds = this.#context.config.resolver.get(id)?.timeout ?? 0;
    return this.#host("resolver", id).call("resolve", seconds, ...ownCopies(message, client));
  }

  /** The new reply is not truncated. Undefined leaves `reply` as it is. */
  async answer(id: string, message: Uint8Array, client: Client, reply: Uint8Array): Promise<Uint8Array | undefined> {
    const seconds = this.#context.config.module.get(id)?.timeout ?? 0;
    return this.#host("module", id).call("answer", seconds, ...ownCopies(message, client), Uint8Array.from(reply));
  }

  async zones(id: string): Promise<ProvidedZone[]> {
    return this.#host("provider", id).call("zones", PROVIDER_SECONDS);
  }

  #host(section: Section, id: string): PluginHost {
    const running = this.#running.get(`${section} ${id}`);
    if (running === undefined) throw new Error(`plugin ${id} is not running`);
    return running.host;
  }

  #tell(message: () => ToPlugin): void {
    for (const { host } of this.#running.values()) host.tell(message());
    for (const { host } of this.#attempts.values()) host.tell(message());
  }

  async #follow(sections: readonly Section[]): Promise<void> {
    const wanted = new Map(
      sections.flatMap((section) =>
        entriesOf(this.#context.config, section).map((entry) => [`${section} ${entry.id}`, entry]),
      ),
    );
    const known = [...this.#running.keys(), ...this.#attempts.keys()].filter((key) =>
      sections.some((section) => key.startsWith(`${section} `)),
    );
    await Promise.all([...new Set([...known, ...wanted.keys()])].map((key) => this.#replace(key, wanted.get(key))));
  }

  async #replace(key: string, entry: PluginEntry | undefined): Promise<void> {
    await Promise.all([this.#giveUp(key), entry ? this.#launch(key, entry) : this.#remove(key)]);
  }

  /** The new plugin starts before the old one stops, and for as long as it does not load, the old one stays. */
  async #launch(key: string, entry: PluginEntry, last?: Setback): Promise<void> {
    const { clock, log } = this.#context;
    const old = this.#running.get(key);
    const version = JSON.stringify([entry.file, entry.options, fileStamp(entry.file)]);
    if (version === old?.version) return;
    const host = new PluginHost(entry, this.#context);
    const attempt: Attempt = { host };
    this.#attempts.set(key, attempt);
    const fault = await host.start().then(() => undefined, messageOf);
    if (this.#attempts.get(key) !== attempt) return;
    if (fault === undefined) {
      this.#attempts.delete(key);
      this.#running.set(key, { host, version });
      if (last) log.info({ op: `plugin ${entry.id}` }, "started");
      return old?.host.stop();
    }
    if (fault !== last?.fault) log.error({}, `${fault}; mend ${entry.file} and reload, or wait for the next try`);
    const waited = last ? Math.min(2 * last.waited, LONGEST_RETRY_SECONDS) : RETRY_SECONDS;
    attempt.retry = clock.after(waited, () => {
      this.#attempts.delete(key);
      this.#launch(key, entry, { fault, waited }).catch((error) => log.error({}, messageOf(error)));
    });
    await host.stop();
  }

  async #giveUp(key: string): Promise<void> {
    const attempt = this.#attempts.get(key);
    this.#attempts.delete(key);
    attempt?.retry?.cancel();
    await attempt?.host.stop();
  }

  async #remove(key: string): Promise<void> {
    const old = this.#running.get(key);
    this.#running.delete(key);
    await old?.host.stop();
  }
}

function entriesOf(config: Config, section: Section): PluginEntry[] {
  const all: readonly (Partial<PluginEntry> & { id: string; type?: string })[] = [...config[section].values()];
  return all.flatMap(({ id, type = "plugin", file, options = [] }) =>
    type === "plugin" && file ? [{ id, file, options }] : [],
  );
}

/** Sending a view to a thread would send the whole buffer behind it, with other clients' queries. */
function ownCopies(message: Uint8Array, { transport, address, port }: Client): [Uint8Array, Client] {
  return [Uint8Array.from(message), { transport, address: Uint8Array.from(address), port }];
}
