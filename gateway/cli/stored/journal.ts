// The wording and the layout are kjournalprint's, since scripts read them.

import { pipeline } from "node:stream/promises";
import { styleText } from "node:util";
import type { Changeset } from "../../../engine/image/diff.ts";
import { Draft } from "../../../engine/image/draft.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import type { Name } from "../../../engine/name.ts";
import { canonicalText, equalNames, formatName, parseName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../engine/record.ts";
import { formatRdata } from "../../../engine/records/rdata.ts";
import { typeName } from "../../../engine/records/types.ts";
import { readSoa } from "../../../engine/soa.ts";
import type { Config } from "../../../schema/config/config.ts";
import { zoneFromTemplate } from "../../../schema/config/config.ts";
import { Journal } from "../../authority/store/journal.ts";
import { Background } from "../../platform/threads/background.ts";
import { hashPage } from "../../zone/page-hash.ts";
import type { StorageOptions } from "./config.ts";
import { byWireForm, requireReadable, storageConfig } from "./config.ts";

export interface JournalOptions extends StorageOptions {
  readonly zoneList?: boolean;
  readonly limit?: number;
  readonly serial?: number;
  readonly check?: boolean;
  readonly debug?: boolean;
  readonly mono?: boolean;
  readonly color?: boolean;
}

const OWNER_WIDTH = 20;
/** Knot counts these for each set and for each record in a change's size. */
const SET_BYTES = 6;
const RECORD_BYTES = 6;

export async function printJournal(zone: string | undefined, options: JournalOptions): Promise<void> {
  if (zone === undefined && !options.zoneList) {
    throw new InputError({ cause: "no zone is named", fix: "name one, or list them with -z" });
  }
  const config = await storageConfig(options, "journal-db");
  requireReadable(options, config.database["journal-db"]);
  const background = new Background(1);
  const journal = new Journal(config.database["journal-db"], background);
  try {
    const printer = new JournalPrinter(journal, config, options);
    const lines = zone === undefined || options.zoneList ? printer.zones() : await printer.zone(parseName(zone));
    await pipeline(
      lines.map((line) => `${line}\n`),
      process.stdout,
      { end: false },
    );
  } finally {
    await journal.close();
    await background.stop();
  }
}

class JournalPrinter {
  readonly #journal: Journal;
  readonly #config: Config;
  readonly #options: JournalOptions;

  constructor(journal: Journal, config: Config, options: JournalOptions) {
    this.#journal = journal;
    this.#config = config;
    this.#options = options;
  }

  *zones(): Generator<string> {
    const names = this.#journal.zones().filter((name) => this.#bytesOf(name) > 0 || this.#keepsWhole(name));
    for (const name of names.sort(byWireForm)) {
      yield this.#options.debug ? `${name} \t${kibibytes(this.#bytesOf(name))}` : name;
    }
    if (this.#options.debug) yield this.#total();
  }

  async zone(origin: Name): Promise<IteratorObject<string>> {
    const name = canonicalText(origin);
    const { limit, serial, check } = this.#options;
    const head = this.#journal.head(name);
    const changes = this.#journal.changes(name);
    const showsWhole = head !== undefined && this.#keepsWhole(name);
    if (head === undefined || (changes.length === 0 && !showsWhole)) return ["The journal is empty"].values();
    if (check) this.#journal.check();
    const wantsBase = showsWhole && serial === undefined && (limit ?? Infinity) > changes.length;
    const latest = check || wantsBase ? await this.#journal.read(name, head) : undefined;
    const all = latest && wantsBase ? [{ removed: [], added: firstVersion(latest, changes) }, ...changes] : changes;
    const start = serial === undefined ? 0 : all.findLastIndex(({ removed }) => serialIn(removed) === serial);
    if (start < 0) return (serial === head.serial ? [] : ["The journal is empty or the serial not present"]).values();
    return this.#lines(name, all.slice(Math.max(start, all.length - (limit ?? Infinity))));
  }

  *#lines(name: string, changes: readonly Changeset[]): Generator<string> {
    if (!this.#options.debug) {
      for (const [index, change] of changes.entries()) yield* this.#change(change, index + 1);
      return;
    }
    yield* changes.flatMap(summaryOf);
    yield `Total number of changesets:  ${changes.length}`;
    yield `Occupied this zone (approx): ${kibibytes(this.#bytesOf(name))}`;
    yield this.#total();
  }

  *#change({ removed, added }: Changeset, number: number): Generator<string> {
    const { mono, color } = this.#options;
    const paint = (colour: "yellowBright" | "red" | "green", text: string): string =>
      mono ? text : styleText(colour, text, { validateStream: !color });
    if (removed.length === 0) {
      yield paint("yellowBright", `;; Zone-in-journal, serial: ${serialIn(added)}, changeset: ${number}`);
    } else {
      const span = `${serialIn(removed)} -> ${serialIn(added)}`;
      yield paint("yellowBright", `;; Changes between zone versions: ${span}, changeset: ${number}`);
      yield paint("red", ";; Removed");
      for (const record of removed) yield paint("red", recordLine(record));
    }
    yield paint("green", ";; Added");
    for (const record of added) yield paint("green", recordLine(record));
  }

  /** We keep every zone whole, but Knot only these. */
  #keepsWhole(name: string): boolean {
    const zone = this.#config.zone.get(name) ?? zoneFromTemplate(this.#config, parseName(name));
    return zone["journal-content"] === "all" || zone["catalog-role"] === "generate";
  }

  #bytesOf(name: string): number {
    return this.#journal.head(name)?.bytes ?? 0;
  }

  #total(): string {
    const bytes = this.#journal.zones().reduce((sum, name) => sum + this.#bytesOf(name), 0);
    return `Occupied all zones together: ${kibibytes(bytes)}`;
  }
}

/** The version that the oldest change was made to, with its SOA first. */
function firstVersion(latest: Zone, changes: readonly Changeset[]): ResourceRecord[] {
  const known = changes.slice(0, changes.findLastIndex(({ added }) => serialIn(added) === latest.serial) + 1);
  const draft = new Draft(latest);
  for (const { removed, added } of known.toReversed()) {
    for (const record of added) draft.remove(record);
    for (const record of removed) draft.add(record);
  }
  const zone = draft.finish(hashPage);
  return [zone.soaRecord, ...[...zone.records()].filter(({ type }) => type !== Type.SOA)];
}

function summaryOf({ removed, added }: Changeset): string[] {
  const types = new Set([...removed, ...added].map(({ type }) => type).filter((type) => type !== Type.SOA));
  const figures = `+++: ${added.length}\t size: ${sizeOf(removed) + sizeOf(added)}\t`;
  const rest = [figures, ...[...types].map(typeName)].join(" ");
  if (removed.length === 0) return [`Zone-in-journal ${serialIn(added)}  ${rest}`, "-".repeat(45)];
  return [`${serialIn(removed)} -> ${serialIn(added)}  ---: ${removed.length}\t  ${rest}`];
}

function sizeOf(records: readonly ResourceRecord[]): number {
  return records.reduce((sum, { owner, type, rdata }, i) => {
    const continuesSet = i > 0 && records[i - 1].type === type && equalNames(records[i - 1].owner, owner);
    return sum + (continuesSet ? 0 : owner.length + SET_BYTES) + RECORD_BYTES + rdata.length;
  }, 0);
}

/** Each list of a change begins with its SOA. */
function serialIn([soa]: readonly ResourceRecord[]): number {
  return readSoa(soa.rdata).serial;
}

function recordLine({ owner, ttl, type, rdata }: ResourceRecord): string {
  return [formatName(owner).padEnd(OWNER_WIDTH), ttl, typeName(type), formatRdata(type, rdata)].join("\t");
}

function kibibytes(bytes: number): string {
  return `${Math.floor(bytes / 1024)} KiB`;
}
