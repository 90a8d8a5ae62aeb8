// The `config-file` of mod-geoip, in Knot's dialect of YAML:
//
//   www.example.org:
//     - net: 192.0.2.0/24
//       A: [192.0.2.1, 192.0.2.2]

import { formatAddress, parseAddress, subnetOf } from "../../../../engine/address.ts";
import { toHex } from "../../../../engine/bytes.ts";
import type { GeoipSpec } from "../../../../engine/modules/geoip.ts";
import { canonicalText, type Name, parseName } from "../../../../engine/name.ts";
import { InputError } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import { canonicalRdata } from "../../../../engine/records/rdata.ts";
import { isMetaType, parseType } from "../../../../engine/records/types.ts";
import { parseRdata } from "../../../../engine/zonefile/reader.ts";
import { DASH_LINE, EMPTY_LINE, KEY_LINE, plainValues, unquote } from "../../../../schema/config/text/line.ts";
import { quote } from "../../../../schema/config/wording.ts";
import { readText } from "../../../platform/files/read.ts";
import type { OptionsOf } from "../running.ts";

type Options = OptionsOf<"mod-geoip">;

interface DraftView {
  where: string;
  sets: { type: number; rdatas: string[] }[];
}

const NAME_LINE = /^([^\s#-]\S*?)[ \t]*:[ \t]*(?:#.*)?$/s;
const SELECTORS = { geodb: "geo", subnet: "net", weighted: "weight" };

/** Throws InputError, with the line, at the first fault. */
export function readGeoipFile(options: Options): GeoipSpec {
  const { "config-file": path, mode, ttl, "geodb-key": keys } = options;
  const reader = new ViewReader(options);
  for (const [index, line] of readText(path)
    .split(/\r\n?|\n/)
    .entries()) {
    try {
      if (!EMPTY_LINE.test(line)) reader.read(line);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      throw new InputError({ cause: `${path}:${index + 1}: ${error.cause}`, fix: error.fix });
    }
  }
  return { name: "mod-geoip", mode, ttl, keys, names: Array.from(reader.names, ([name, views]) => ({ name, views })) };
}

class ViewReader {
  readonly names = new Map<string, DraftView[]>();
  readonly #options: Options;
  #owner: Name | undefined;
  #views: DraftView[] = [];
  #view: DraftView | undefined;
  /** That of the last line, which a block list may go on from. */
  #type: number | undefined;

  constructor(options: Options) {
    this.#options = options;
  }

  read(line: string): void {
    const name = NAME_LINE.exec(line)?.[1];
    if (name !== undefined) return this.#openName(parseName(unquote(name)));
    const [, , dash, key, text] = KEY_LINE.exec(line) ?? [];
    const member = DASH_LINE.exec(line)?.[2];
    const isSelector = Object.values(SELECTORS).includes(key);
    if (member !== undefined && !isSelector && this.#type !== undefined) return this.#add(this.#type, member);
    if (key === undefined || this.#owner === undefined) {
      throw new InputError({ cause: "this line is out of place", fix: 'write "NAME:", and its views indented below' });
    }
    if (dash !== undefined) return this.#openView(key, valuesOf(text).join());
    this.#type = parseType(key);
    if (this.#type === undefined || isMetaType(this.#type)) {
      throw new InputError({ cause: `${quote(key)} is not a record type`, fix: 'start each view with "- "' });
    }
    this.#add(this.#type, text);
  }

  #openName(owner: Name): void {
    this.#owner = owner;
    this.#views = this.names.get(canonicalText(owner)) ?? [];
    this.names.set(canonicalText(owner), this.#views);
    this.#view = this.#type = undefined;
  }

  #openView(key: string, value: string): void {
    const { mode, "geodb-key": keys } = this.#options;
    if (key !== SELECTORS[mode]) {
      throw new InputError({
        cause: `mode ${mode} has no use for ${quote(key)}`,
        fix: `write "- ${SELECTORS[mode]}:"`,
      });
    }
    if (mode === "weighted" && !/^\d{1,9}$/.test(value)) {
      throw new InputError({ cause: `${quote(value)} is not a weight`, fix: "write a whole number" });
    }
    if (mode === "geodb" && value.split(";").length > keys.length) {
      throw new InputError({ cause: `${quote(value)} has too many parts`, fix: "write one for each geodb-key" });
    }
    this.#view = { where: mode === "subnet" ? subnetText(value) : value, sets: [] };
    this.#views.push(this.#view);
    this.#type = undefined;
  }

  #add(type: number, text: string): void {
    if (this.#view === undefined || this.#owner === undefined) {
      const fix = `put "- ${SELECTORS[this.#options.mode]}:" above it`;
      throw new InputError({ cause: "the record is in no view", fix });
    }
    const { sets } = this.#view;
    for (const value of valuesOf(text)) {
      // As in Knot, a relative name is below the name that is answered for.
      const rdata = toHex(canonicalRdata(type, parseRdata(type, value, this.#owner)));
      const set = sets.find((other) => other.type === type);
      if (set) set.rdatas = [...new Set([...set.rdatas, rdata])].sort();
      else sets.push({ type, rdatas: [rdata] });
    }
    // RFC 2181 §10.1.
    if (sets.some((set) => set.type === Type.CNAME && sets.length + set.rdatas.length > 2)) {
      throw new InputError({ cause: "a CNAME is not alone in its view", fix: "keep the CNAME or the other records" });
    }
  }
}

function valuesOf(text: string): string[] {
  const values = plainValues(text);
  if (values) return values;
  throw new InputError({ cause: `${quote(text)} cannot be read`, fix: "write one value, or a [list] on one line" });
}

function subnetText(text: string): string {
  const [, host = "", bits] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
  const address = parseAddress(host);
  const length = Number(bits ?? 8 * (address?.length ?? 0));
  if (address && length <= 8 * address.length) return `${formatAddress(subnetOf(address, length).first)}/${length}`;
  throw new InputError({ cause: `${quote(text)} is not a subnet`, fix: "write it as 192.0.2.0/24 or 2001:db8::/32" });
}
