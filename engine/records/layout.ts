// Where the names are in each type's RDATA, worked out once from the table.

import { string } from "./fields/strings.ts";
import { RECORD_TYPES, type RecordType } from "./table.ts";

/** `count` names in a row, after `offset` bytes and then `strings` character strings. */
interface NameLayout {
  readonly offset: number;
  readonly strings: number;
  readonly count: number;
  /** The names may be compressed when sent (RFC 3597 §4). */
  readonly compress: boolean;
  /** The names are in lower case in canonical form (RFC 4034 §6.2). */
  readonly lower: boolean;
}

function layoutOf({ fields }: RecordType): NameLayout | undefined {
  const first = fields.findIndex((field) => field.name);
  if (first < 0) return undefined;
  const before = fields.slice(0, first);
  const { compress = false, lower = false } = fields[first].name ?? {};
  return {
    offset: before.reduce((sum, field) => sum + (field.size ?? 0), 0),
    strings: before.filter((field) => field === string).length,
    count: fields.filter((field) => field.name).length,
    compress,
    lower,
  };
}

const LAYOUTS: (NameLayout | undefined)[] = Array.from({ length: 256 }, () => undefined);
const HIGH_LAYOUTS = new Map<number, NameLayout | undefined>();
for (const type of RECORD_TYPES.values()) {
  if (type.code < LAYOUTS.length) LAYOUTS[type.code] = layoutOf(type);
  else HIGH_LAYOUTS.set(type.code, layoutOf(type));
}

/** The layout of any type with names. These cover all that a receiver must decompress (RFC 3597 §4). */
export function fullNameLayout(type: number): NameLayout | undefined {
  return type < LAYOUTS.length ? LAYOUTS[type] : HIGH_LAYOUTS.get(type);
}

/** The layout of a type whose names begin at a fixed offset, which leaves out NAPTR. */
export function nameLayout(type: number): NameLayout | undefined {
  const layout = fullNameLayout(type);
  return layout?.strings === 0 ? layout : undefined;
}

/** Where the first name is in the RDATA that begins at `start`. Past the RDATA's end if that is cut short. */
export function firstNameAt(layout: NameLayout, bytes: Uint8Array, start: number): number {
  let at = start + layout.offset;
  for (let i = 0; i < layout.strings; i++) at += 1 + (bytes[at] ?? 0);
  return at;
}
