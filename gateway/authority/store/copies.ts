import { randomUUID } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { Zone } from "../../../engine/image/zone.ts";
import { removeIfPossible } from "../../platform/files/durable.ts";
import type { Background } from "../../platform/threads/background.ts";
import { damaged, replay } from "./change-format.ts";
import { decodeCopy, encodeCopy } from "./copy-format.ts";
import type { Copy } from "./journal-tables.ts";
import { inBackground, isLarge } from "./large-zone.ts";

/** Whole copies of zones. A large one goes to a file from a background thread, and so never holds up the database. */
export class Copies {
  readonly #directory: string;
  readonly #background: Background;

  constructor(journalDirectory: string, background: Background) {
    this.#directory = join(journalDirectory, "sheetbend-images");
    this.#background = background;
  }

  async make(zone: Zone): Promise<Copy> {
    if (!isLarge(zone)) return { data: Buffer.concat([...encodeCopy(zone)]), file: null };
    const file = `${randomUUID()}.image`;
    await inBackground(this.#background, "writeCopy", zone.share(), this.#pathOf(file));
    return { data: null, file };
  }

  /** The copy with the changes applied. Throws DamagedData. */
  async read(copy: Copy | undefined, changes: Uint8Array[]): Promise<Zone> {
    if (copy?.data) return replay(decodeCopy(copy.data), changes);
    if (!copy?.file) throw damaged("the copy of the zone is missing");
    return Zone.fromShared(await inBackground(this.#background, "readCopy", this.#pathOf(copy.file), changes));
  }

  has(file: string): boolean {
    return existsSync(this.#pathOf(file));
  }

  async discard(file: string | null | undefined): Promise<void> {
    if (file) await removeIfPossible(this.#pathOf(file));
  }

  /** Removes what a crash has left. */
  async discardAllBut(inUse: () => string[]): Promise<void> {
    if (!existsSync(this.#directory)) return;
    for (const file of new Set(readdirSync(this.#directory)).difference(new Set(inUse()))) await this.discard(file);
  }

  #pathOf(file: string): string {
    return join(this.#directory, basename(file));
  }
}
