import { readU32 } from "./bytes.ts";
import { type Name, nameAt } from "./name.ts";

/** RFC 1035 §3.3.13. Times are in seconds. */
export interface Soa {
  readonly primary: Name;
  readonly mailbox: Name;
  readonly serial: number;
  readonly refresh: number;
  readonly retry: number;
  readonly expire: number;
  readonly minimum: number;
}

/** The serial and the four times, which end the RDATA. */
export const SOA_NUMBERS_BYTES = 20;

export function readSoa(rdata: Uint8Array): Soa {
  const primary = nameAt(rdata, 0);
  const number = (index: number): number => readU32(rdata, rdata.length - SOA_NUMBERS_BYTES + 4 * index);
  return {
    primary,
    mailbox: nameAt(rdata, primary.length),
    serial: number(0),
    refresh: number(1),
    retry: number(2),
    expire: number(3),
    minimum: number(4),
  };
}
