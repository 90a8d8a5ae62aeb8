import { existsSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../../../engine/problem.ts";
import type { RawItem } from "../../../schema/config/raw-item.ts";
import { makeDirectory } from "../files/durable.ts";
import { type Format, readVersioned, writeVersioned } from "../state/json-file.ts";
import { systemProblem } from "../system-error.ts";

// The configuration database: a directory with one file, which each commit replaces whole.

/** A config as it was written, before defaults and references. */
export interface WrittenConfig {
  readonly items: readonly RawItem[];
  /** Where relative paths start. */
  readonly directory: string;
}

type Row = readonly [section: string, id: string | null, option: string, ...values: string[]];

const FILE = "confdb.json";
const KNOT_FILE = "data.mdb";

const FORMAT: Format<{ directory: string; items: readonly Row[] }> = {
  title: "the configuration database",
  version: 1,
  secret: true,
  fits: ({ directory, items }) => typeof directory === "string" && Array.isArray(items) && items.every(isRow),
};

function isRow(row: unknown): boolean {
  const isText = (cell: unknown, index: number): boolean => typeof cell === "string" || (index === 1 && cell === null);
  return Array.isArray(row) && row.length >= 3 && row.every(isText);
}

export function isConfigDatabase(path: string): boolean {
  return existsSync(join(path, FILE));
}

export function requireConfigDatabase(path: string): string {
  if (isConfigDatabase(path)) return path;
  if (existsSync(join(path, KNOT_FILE))) {
    const fix = "write it out with knotc conf-export, and take that in with sheetbend conf-import";
    throw new InputError({ cause: `${path} is a configuration database of Knot's`, fix });
  }
  const fix = "make one with conf-init or conf-import, as the user that the server runs as";
  throw new InputError({ cause: `${path} has no configuration database that this user can read`, fix });
}

/** An item that stands in no file. Messages name its entry instead. */
export function storedItem(
  section: string,
  id: string | undefined,
  option: string,
  values: readonly string[],
): RawItem {
  return { section, id, option, values, file: id === undefined ? section : `${section}[${id}]`, line: 0 };
}

export function readConfigDatabase(path: string): WrittenConfig {
  const { directory, items } = readVersioned(join(path, FILE), FORMAT);
  return {
    directory,
    items: items.map(([section, id, option, ...values]) => storedItem(section, id ?? undefined, option, values)),
  };
}

export async function writeConfigDatabase(path: string, { directory, items }: WrittenConfig): Promise<void> {
  try {
    await makeDirectory(path, 0o750);
  } catch (error) {
    throw systemProblem(`cannot create ${path}`, error);
  }
  const rows = items.map(({ section, id, option, values }): Row => [section, id ?? null, option, ...values]);
  await writeVersioned(join(path, FILE), FORMAT, { directory, items: rows });
}
