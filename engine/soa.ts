import { concatBytes, equalBytes, readU32, writeU32 } from "./bytes.ts";
import { type Name, nameAt } from "./name.ts";
import type { ResourceRecord } from "./record.ts";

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

/** `numbers` are the serial and the four times, in the order of `Soa`. */
export function soaRdata(primary: Name, mailbox: Name, numbers: readonly number[]): Uint8Array {
  const tail = new Uint8Array(SOA_NUMBERS_BYTES);
  for (const [i, value] of numbers.entries()) writeU32(tail, 4 * i, value);
  return concatBytes([primary, mailbox, tail]);
}

export function withSoaSerial(rdata: Uint8Array, serial: number): Uint8Array {
  const copy = Uint8Array.from(rdata);
  writeU32(copy, copy.length - SOA_NUMBERS_BYTES, serial);
  return copy;
}

export function differsBeyondSerial(a: ResourceRecord, b: ResourceRecord): boolean {
  return a.ttl !== b.ttl || !equalBytes(withSoaSerial(a.rdata, 0), withSoaSerial(b.rdata, 0));
}
