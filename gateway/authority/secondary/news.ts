import { isLaterSerial } from "../../../engine/serial.ts";

/** What one or more NOTIFYs have said. It is a hint, and is never trusted further (RFC 1996 §3.7). */
export interface News {
  /** The ids of the primaries that may have sent them. Several may share an address. */
  readonly senders: ReadonlySet<string>;
  /** The latest that they named. */
  readonly serial: number | undefined;
}

export function mergeNews(a: News | undefined, b: News | undefined): News | undefined {
  return a && b ? { senders: new Set([...a.senders, ...b.senders]), serial: laterOf(a.serial, b.serial) } : (a ?? b);
}

export function laterOf(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || (b !== undefined && isLaterSerial(b, a)) ? b : a;
}
