import { existsSync, mkdirSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import type { CatalogService } from "../../authority/catalog/service.ts";
import type { Context } from "../../platform/context.ts";
import { makeDirectory, replaceFile } from "../../platform/files/durable.ts";
import { PACKAGE } from "../../platform/package.ts";
import { Refusal } from "../../platform/refusal.ts";
import { type Format, readVersioned, writeVersioned } from "../../platform/state/json-file.ts";
import { attempting } from "../../platform/system-error.ts";
import { keptKeyPath } from "../../platform/tls/identity.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { Holding, ZoneStorages } from "../../zone/storage.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { ZoneTransactions } from "./zone-transactions.ts";

export type BackupPart = "zonefile" | "journal" | "timers" | "kaspdb" | "catalog" | "keysonly" | "quic";
/** What is not mentioned is included, but for the journal and, in a restore, `quic`. With `keysonly`, only the keys are. */
export type BackupChoice = { readonly [Part in BackupPart | "overwrite"]?: boolean };

interface Label {
  readonly release: string;
  readonly startedAt: string;
  /** Lacking while the backup is being written, and for good if that failed. */
  readonly finishedAt?: string;
  readonly holds: readonly Holding[];
  readonly zones: readonly string[];
}

const LABEL_FILE = "sheetbend-backup.json";
const TLS_KEY_FILE = join("keys", "quic_key.pem");
const KNOT_LABEL_FILE = "knot_backup.label";
const LABEL: Format<Label> = {
  title: "the backup label",
  version: 1,
  fits: ({ holds, zones }) => Array.isArray(holds) && Array.isArray(zones),
};

type Uses = Context<{
  zones: ZoneSet;
  storages: ZoneStorages;
  catalogs: CatalogService;
  transactions: ZoneTransactions;
}>;

/** Backs up and restores, one at a time. A bad request throws at once; the promise is for the work itself. */
export class Backups {
  readonly #context: Uses;
  #running: Promise<void> | undefined;

  constructor(context: Uses) {
    this.#context = context;
  }

  /** With no zones named, it is for all. */
  save(named: readonly ManagedZone[] | undefined, path: string, choice: BackupChoice): Promise<void> {
    this.#requireIdle();
    const { storages, config, log } = this.#context;
    const zones = named ?? [...this.#context.zones];
    const directory = resolve(path);
    const has = (file: string): boolean => existsSync(join(directory, file));
    if (has(KNOT_LABEL_FILE) || (has(LABEL_FILE) && !choice.overwrite)) {
      throw new Refusal("exists", { cause: `${directory} holds a backup already`, fix: "name a new directory" });
    }
    attempting(`cannot create ${directory}`, () => mkdirSync(directory, { recursive: true, mode: 0o750 }));
    const holds = holdingsOf(choice, true);
    const label = { release: PACKAGE.version, startedAt: this.#now(), holds, zones: zones.map(({ name }) => name) };
    return this.#run(async () => {
      await writeVersioned(join(directory, LABEL_FILE), LABEL, label);
      await storages.backup(zones, directory, holds);
      if ((choice.quic ?? !choice.keysonly) && existsSync(keptKeyPath(config)))
        await copyKey(keptKeyPath(config), join(directory, TLS_KEY_FILE));
      await writeVersioned(join(directory, LABEL_FILE), LABEL, { ...label, finishedAt: this.#now() });
      log.info({ category: "control" }, `backup to ${directory} finished`);
    });
  }

  /** With no zones named, it is for all, and then for the members that the restored catalogs bring. */
  restore(named: readonly ManagedZone[] | undefined, path: string, choice: BackupChoice): Promise<void> {
    this.#requireIdle();
    const { catalogs, config, log } = this.#context;
    const wanted = named ?? [...this.#context.zones];
    const directory = resolve(path);
    const label = readLabel(directory);
    const lacking =
      choice.quic && !existsSync(join(directory, TLS_KEY_FILE))
        ? "TLS key that the server made"
        : holdingsOf(choice, false).find((holding) => !label.holds.includes(holding));
    if (lacking)
      throw new Refusal("not-found", { cause: `the backup has no ${lacking}`, fix: "leave out that filter" });
    const holds = holdingsOf(choice, true).filter((holding) => label.holds.includes(holding));
    // A zone that the backup does not know must keep its keys and timers.
    const saved = new Set(label.zones);
    const { zones = [], others = [] } = Object.groupBy(wanted, ({ name }) => (saved.has(name) ? "zones" : "others"));
    if (zones.length === 0) {
      throw new Refusal("not-found", { cause: "the backup has none of these zones", fix: `see ${LABEL_FILE} in it` });
    }
    for (const { name } of others) log.warning({ zone: name }, `not restored: it is not in ${directory}`);
    return this.#run(async () => {
      if (choice.quic) {
        await copyKey(join(directory, TLS_KEY_FILE), keptKeyPath(config));
        log.notice({ category: "control" }, "the TLS key is restored; reload for the listeners to use it");
      }
      await this.#restoreZones(zones, directory, holds);
      if (named === undefined && choice.catalog !== false) {
        await catalogs.settled();
        const known = new Set(wanted);
        const members = [...this.#context.zones].filter((zone) => !known.has(zone) && saved.has(zone.name));
        if (members.length > 0) await this.#restoreZones(members, directory, holds);
      }
      for (const name of named ? [] : label.zones.filter((name) => !this.#context.zones.get(name))) {
        log.warning({ zone: name }, "not restored: no such zone is served here; add it, and restore it by name");
      }
      log.info({ category: "control" }, `restore from ${directory} finished`);
    });
  }

  async settled(): Promise<void> {
    await this.#running?.catch(() => {});
  }

  async #restoreZones(zones: readonly ManagedZone[], directory: string, holds: readonly Holding[]): Promise<void> {
    const { storages, transactions } = this.#context;
    for (const zone of zones) transactions.discard(zone);
    await storages.restore(zones, directory, holds);
  }

  #requireIdle(): void {
    if (this.#running) throw new Refusal("busy", { cause: "a backup or a restore is under way", fix: "wait for it" });
  }

  #run(work: () => Promise<void>): Promise<void> {
    this.#running = work().finally(() => {
      this.#running = undefined;
    });
    return this.#running;
  }

  #now(): string {
    return new Date(1000 * this.#context.clock.now()).toISOString();
  }
}

function holdingsOf({ zonefile, journal, timers, kaspdb, keysonly }: BackupChoice, unmentioned: boolean): Holding[] {
  const choices = { contents: journal || zonefile, timers, keys: keysonly || kaspdb };
  return (Object.keys(choices) as Holding[]).filter((holding) => choices[holding] ?? (unmentioned && !keysonly));
}

async function copyKey(from: string, to: string): Promise<void> {
  await makeDirectory(dirname(to), 0o750);
  await replaceFile(to, await readFile(from), { mode: 0o600 });
}

function readLabel(directory: string): Label {
  if (existsSync(join(directory, KNOT_LABEL_FILE))) {
    const fix = "restore it with knotd, and then start Sheetbend on the same storage";
    throw new Refusal("unsupported", { cause: `${directory} is a backup made by Knot`, fix });
  }
  if (!existsSync(join(directory, LABEL_FILE))) {
    throw new Refusal("not-found", { cause: `${directory} holds no backup`, fix: "name one that zone-backup wrote" });
  }
  const label = readVersioned(join(directory, LABEL_FILE), LABEL);
  if (label.finishedAt !== undefined) return label;
  throw new Refusal("malformed", { cause: `the backup in ${directory} was never finished`, fix: "use another one" });
}
