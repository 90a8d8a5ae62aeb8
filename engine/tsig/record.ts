// The TSIG record (RFC 8945 §4.2), and the bytes of it that a MAC covers.

import { concatBytes, readU16, readU32, writeU16 } from "../bytes.ts";
import { lowerName, MAX_LABEL_LENGTH, MAX_NAME_LENGTH, type Name } from "../name.ts";
import { InputError } from "../problem.ts";
import { Class, Type } from "../protocol.ts";
import { COUNT_AT } from "../wire/layout.ts";

/** RFC 8945 §3. */
export const TsigError = { NONE: 0, BADSIG: 16, BADKEY: 17, BADTIME: 18, BADTRUNC: 22 } as const;

export function tsigErrorName(error: number): string {
  return Object.entries(TsigError).find(([, code]) => code === error)?.[0] ?? `TSIG error ${error}`;
}

export interface Tsig {
  readonly algorithm: Name;
  readonly timeSigned: number;
  readonly fudge: number;
  readonly mac: Uint8Array;
  readonly originalId: number;
  readonly error: number;
  readonly other: Uint8Array;
}

const u16 = (value: number): Uint8Array => Uint8Array.of(value >> 8, value);
const CLASS_AND_TTL = Uint8Array.of(0, Class.ANY, 0, 0, 0, 0);

export function timeBytes(seconds: number): Uint8Array {
  return concatBytes([u16(Math.floor(seconds / 2 ** 32)), u16(seconds >>> 16), u16(seconds & 0xffff)]);
}

export function withLength(bytes: Uint8Array): Uint8Array {
  return concatBytes([u16(bytes.length), bytes]);
}

export function malformedTsig(cause: string): InputError {
  return new InputError({ cause: `the TSIG record ${cause}`, fix: "check the program that sent it" });
}

export function readTsig(rdata: Uint8Array): Tsig {
  let at = 0;
  while (rdata[at] > 0 && rdata[at] <= MAX_LABEL_LENGTH) at += rdata[at] + 1;
  if (rdata[at++] !== 0 || at > MAX_NAME_LENGTH) throw malformedTsig("has a malformed algorithm name");
  const macEnd = at + 10 + readU16(rdata, at + 8);
  if (macEnd + 6 + readU16(rdata, macEnd + 4) !== rdata.length) throw malformedTsig("has the wrong length");
  return {
    algorithm: rdata.subarray(0, at),
    timeSigned: readU16(rdata, at) * 2 ** 32 + readU32(rdata, at + 2),
    fudge: readU16(rdata, at + 6),
    mac: rdata.subarray(at + 10, macEnd),
    originalId: readU16(rdata, macEnd),
    error: readU16(rdata, macEnd + 2),
    other: rdata.subarray(macEnd + 6),
  };
}

export function tsigRecord(keyName: Name, tsig: Tsig): Uint8Array {
  const { algorithm, mac, originalId, error, other } = tsig;
  const rdata = [algorithm, timersOf(tsig), withLength(mac), u16(originalId), u16(error), withLength(other)];
  return concatBytes([keyName, u16(Type.TSIG), CLASS_AND_TTL, withLength(concatBytes(rdata))]);
}

export function appendTsig(message: Uint8Array, keyName: Name, tsig: Tsig): Uint8Array {
  const signed = concatBytes([message, tsigRecord(keyName, tsig)]);
  writeU16(signed, COUNT_AT.additionals, readU16(message, COUNT_AT.additionals) + 1);
  return signed;
}

/** A copy of the message without the TSIG record that starts at `offset`. */
export function stripTsig(message: Uint8Array, offset: number): Uint8Array {
  const bare = new Uint8Array(message.subarray(0, offset));
  writeU16(bare, COUNT_AT.additionals, readU16(message, COUNT_AT.additionals) - 1);
  return bare;
}

/** RFC 8945 §4.3.3. */
export function variablesOf(keyName: Name, tsig: Tsig): Uint8Array {
  const { algorithm, error, other } = tsig;
  return concatBytes([
    lowerName(keyName),
    CLASS_AND_TTL,
    lowerName(algorithm),
    timersOf(tsig),
    u16(error),
    withLength(other),
  ]);
}

/** RFC 8945 §4.3.3.1. */
export function timersOf({ timeSigned, fudge }: Tsig): Uint8Array {
  return concatBytes([timeBytes(timeSigned), u16(fudge)]);
}
