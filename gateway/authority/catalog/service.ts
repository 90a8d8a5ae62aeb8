import { setImmediate } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { readMembers } from "../../../engine/catalog/members.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { canonicalText } from "../../../engine/name.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import type { ZoneConfig } from "../../../schema/config/config.ts";
import type { Timer } from "../../platform/clock.ts";
import { Queue } from "../../platform/queue.ts";
import type { Service } from "../../platform/service.ts";
import { ReadOnlyZone } from "../../zone/intent.ts";
import type { Commit, ManagedZone, ZoneSource } from "../../zone/managed-zone.ts";
import type { PurgeParts, ZoneStorage } from "../../zone/storage.ts";
import type { CatalogContext } from "./consumer.ts";
import { CATALOGS, CatalogConsumer } from "./consumer.ts";
import { Labels } from "./labels.ts";
import { CatalogProducer } from "./producer.ts";

const RETRY_SECONDS = 10;

/** Catalog zones (RFC 9432): it follows those that are interpreted, and keeps the generated ones up to date. */
export class CatalogService implements Service, ZoneStorage {
  readonly #context: CatalogContext;
  readonly #labels: Labels;
  readonly #producer: CatalogProducer;
  readonly #consumer: CatalogConsumer;
  /** The jobs that are queued and have not begun. */
  readonly #waiting = new Set<() => Promise<void>>();
  readonly #queue = new Queue();
  #followed: ManagedZone[] = [];
  #generated: ManagedZone[] = [];
  #retry: Timer | undefined;
  #isStopped = false;

  constructor(context: CatalogContext) {
    this.#context = context;
    this.#labels = new Labels(context);
    this.#producer = new CatalogProducer(context, this.#labels);
    this.#consumer = new CatalogConsumer(context);
  }

  /** Of the zones with `catalog-role: generate`. */
  get source(): ZoneSource {
    return this.#producer;
  }

  prepare(): void {
    const { zones } = this.#context;
    const noteMember = ({ config }: ManagedZone): void => {
      if (config["catalog-role"] === "member") this.#queueOnce(this.#generate);
    };
    zones.on("added", noteMember).on("removed", noteMember);
    zones.on("reconfigured", ({ config }, previous) => {
      if (!isDeepStrictEqual(placeOf(config), placeOf(previous))) this.#queueOnce(this.#generate);
    });
    zones.on("complete", () => this.#queueOnce(this.#generate));
    zones.on("changed", ({ config }) => config["catalog-role"] === "interpret" && this.#queueOnce(this.#follow));
    zones.steps.push({ complete: (commit, next) => refuseEdit(commit, next) ?? next });
  }

  declare(): Promise<void> {
    const { config, zones, providers } = this.#context;
    const inRole = (role: string): ManagedZone[] =>
      [...config.zone.values().filter((zone) => zone["catalog-role"] === role)].flatMap(
        ({ domain }) => zones.get(canonicalText(domain)) ?? [],
      );
    const hadFollowed = this.#followed.length > 0;
    [this.#followed, this.#generated] = [inRole("interpret"), inRole("generate")];
    this.#producer.isPaused = true;
    if (this.#followed.length > 0) zones.awaited.add(CATALOGS.id);
    return this.#enqueue(async () => {
      // Only then is it known which zones are not the catalogs' to touch.
      await Promise.all([providers.declared, ...this.#followed.map((catalog) => catalog.firstLoad)]);
      try {
        if (hadFollowed || this.#followed.length > 0) await this.#follow(true);
      } finally {
        this.#producer.isPaused = false;
      }
      await this.#generate();
    });
  }

  reloaded(): Promise<void> {
    return this.settled();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#retry?.cancel();
    await this.#queue.settled();
    await Promise.all([this.#consumer.close(), this.#labels.close()]);
  }

  /** Drops and purges the members of a followed catalog. Any other zone has none. */
  async purgeMembers(catalog: ManagedZone): Promise<void> {
    if (!this.#followed.includes(catalog)) return;
    await this.#enqueue(() => {
      this.#consumer.purge(catalog);
      return this.#follow();
    });
  }

  /** The zone gets a new label when it next joins a generated catalog. */
  purge(name: string, parts: PurgeParts): void {
    if (parts.has("timers") && this.#generated.length > 0) this.#labels.purge(name);
  }

  purgeOrphans(parts: PurgeParts): void {
    if (parts.has("timers")) this.#labels.purge();
  }

  /** Resolves once zones and catalogs have followed each other's changes so far. */
  async settled(): Promise<void> {
    do await this.#queue.settled();
    while (this.#waiting.size > 0 && !this.#isStopped);
  }

  /** For a zone that a followed catalog lists. */
  memberOf({ name }: ManagedZone): { catalog: string; group?: string } | undefined {
    const member = this.#followed.length > 0 ? this.#consumer.members.get(name) : undefined;
    return member && { catalog: member.catalog, group: member.groups[0] };
  }

  /** The settings of a zone that is replicated from `catalog`, if that is a catalog that we follow. */
  replicaConfig(name: string, catalog: string): ZoneConfig | undefined {
    const config = this.#context.config.zone.get(catalog);
    return config?.["catalog-role"] === "interpret" ? this.#consumer.memberConfig(name, config) : undefined;
  }

  readonly #generate = async (): Promise<void> => {
    await Promise.all(this.#generated.map((catalog) => catalog.reload()));
  };

  readonly #follow = async (whole = false): Promise<void> => {
    this.#retry?.cancel();
    if ((await this.#consumer.follow(this.#followed, whole)) || this.#isStopped) return;
    this.#retry = this.#context.clock.after(RETRY_SECONDS, () => this.#queueOnce(this.#follow));
  };

  #queueOnce(job: () => Promise<void>): void {
    if (this.#waiting.has(job) || this.#followed.length + this.#generated.length === 0) return;
    this.#waiting.add(job);
    void this.#enqueue(async () => {
      // Once for all the zones of a declaration.
      await setImmediate();
      this.#waiting.delete(job);
      await job();
    });
  }

  #enqueue(job: () => Promise<void>): Promise<void> {
    return this.#queue
      .run(() => (this.#isStopped ? undefined : job()))
      .catch((error) => this.#context.log.error({ category: "zone", op: "catalogs" }, messageOf(error)));
  }
}

function placeOf(config: ZoneConfig): unknown {
  return config["catalog-role"] === "member" && [config["catalog-zone"], config["catalog-group"]];
}

function refuseEdit(commit: Commit, next: Zone): undefined {
  const role = commit.kind === "edit" && commit.zone.config["catalog-role"];
  const refusal = role === "generate" && commit.zone.source.whyReadOnly?.(commit.zone);
  if (refusal) throw refusal;
  if (role !== "interpret") return;
  try {
    readMembers(next);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new ReadOnlyZone({ cause: `the catalog would be broken: ${error.cause}`, fix: error.fix });
  }
}
