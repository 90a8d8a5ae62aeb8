import type { Fields, Unit } from "../../admin/control/protocol.ts";
import { KNOT_NAME } from "../../platform/knot-name.ts";

// A reply is a list of results: each a "data" unit and the "extra" ones after it.

export type Result = readonly [Unit, ...Unit[]];

export interface TextStyle {
  /** Also what is not set. */
  readonly extended?: boolean;
  paint(format: "bold" | "green" | "red", text: string): string;
}

/** As knotc prints it. */
export function resultText(verb: string, result: Result, style: TextStyle): string {
  const [first] = result;
  const { zone, flags = "", owner, ttl, type, data = "" } = first;
  const place = zone === undefined ? "" : `[${zone}] `;
  if (verb === "zone-status") return statusText(result, style);
  if (verb.endsWith("stats")) return result.map((unit) => `${place}${counterName(unit)} = ${unit.data}`).join("\n");
  if (verb === "conf-list") return first.data ?? itemName(first);
  if (verb.startsWith("conf-")) return `${flags}${itemName(first)} = ${result.map((unit) => unit.data).join(" ")}`;
  if (verb === "zone-serial-set") return `${place}${data}`;
  return owner === undefined ? data : `${place}${flags}${owner} ${ttl} ${type} ${data}`;
}

export function resultValues(verb: string, result: Result): unknown[] {
  const [{ zone, flags, section, id, item, owner, ttl, type, data = "" }] = result;
  const change = flags === "+" ? "added" : flags === "-" ? "removed" : undefined;
  if (verb === "zone-status") return [JSON.parse(data)];
  if (verb.endsWith("stats"))
    return result.map((unit) => ({ zone, section, item, id: unit.id, value: Number(unit.data) }));
  if (verb === "zone-serial-set") return [{ zone, serial: Number(data) }];
  if (verb === "conf-list") return [{ section, item, value: result[0].data }];
  if (verb.startsWith("conf-")) return [{ change, section, id, item, values: result.map((unit) => unit.data) }];
  return [{ change, zone, owner, ttl: Number(ttl), type, data }];
}

/** A refused value is left out: it may be a secret. */
export function errorText(unit: Fields): string {
  const subject = unit.zone ?? (unit.section === undefined ? undefined : itemName(unit));
  return `${subject === undefined ? "" : `[${subject}] `}${KNOT_NAME ? `(${unit.error})` : unit.error}`;
}

function itemName({ section, id, item }: Fields): string {
  return `${section}${id === undefined ? "" : `[${id}]`}${item === undefined ? "" : `.${item}`}`;
}

function counterName({ section, item, id }: Fields): string {
  return `${section}.${item}${id === undefined ? "" : `[${id}]`}`;
}

function statusText(result: Result, { extended, paint }: TextStyle): string {
  const [{ zone = "", flags = "" }] = result;
  const name = paint(flags.includes("s") ? "red" : "green", zone);
  const figures = result
    .filter(({ type, data }) => extended || data !== "-" || type === "serial")
    .map(({ type, data = "" }) => ` ${type}: ${paint("bold", data)}`);
  return `[${flags.includes("e") ? name : paint("bold", name)}]${figures.join(" |")}`;
}
