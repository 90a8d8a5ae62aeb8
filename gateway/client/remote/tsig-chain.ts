import { createHmac, type Hmac, timingSafeEqual } from "node:crypto";
import { readU16, writeU16 } from "../../../engine/bytes.ts";
import { equalNames, type Name, parseName } from "../../../engine/name.ts";
import {
  appendTsig,
  malformedTsig,
  stripTsig,
  type Tsig,
  TsigError,
  timeBytes,
  timersOf,
  tsigRecord,
  variablesOf,
  withLength,
} from "../../../engine/tsig/record.ts";
import type { TsigKey } from "../../../schema/config/config.ts";
import type { Clock } from "../../platform/clock.ts";

/** RFC 8945 §6. */
const ALGORITHMS: Record<TsigKey["algorithm"], { name: Name; hash: string; macLength: number }> = {
  "hmac-md5": { name: parseName("hmac-md5.sig-alg.reg.int"), hash: "md5", macLength: 16 },
  "hmac-sha1": { name: parseName("hmac-sha1"), hash: "sha1", macLength: 20 },
  "hmac-sha224": { name: parseName("hmac-sha224"), hash: "sha224", macLength: 28 },
  "hmac-sha256": { name: parseName("hmac-sha256"), hash: "sha256", macLength: 32 },
  "hmac-sha384": { name: parseName("hmac-sha384"), hash: "sha384", macLength: 48 },
  "hmac-sha512": { name: parseName("hmac-sha512"), hash: "sha512", macLength: 64 },
};

/** RFC 8945 §10. */
const FUDGE_SECONDS = 300;
const NO_BYTES = new Uint8Array(0);

/** The signatures of one request and its replies, at either end. Each MAC covers the one before (RFC 8945 §5.3.1). */
export class TsigChain {
  readonly key: TsigKey;
  readonly #algorithm: (typeof ALGORITHMS)[TsigKey["algorithm"]];
  readonly #clock: Clock;
  /** Has taken in the last MAC and the unsigned messages since. */
  #hmac: Hmac;
  #links = 0;

  constructor(key: TsigKey, clock: Clock) {
    this.key = key;
    this.#algorithm = ALGORITHMS[key.algorithm];
    this.#clock = clock;
    this.#hmac = createHmac(this.#algorithm.hash, key.secret);
  }

  /** The bytes that signing adds to a message. */
  get overhead(): number {
    return tsigRecord(this.key.id, this.#fields(0)).length + this.#algorithm.macLength;
  }

  sign(message: Uint8Array): Uint8Array {
    return this.#sign(message, this.#fields(readU16(message, 0)));
  }

  /** The reply to a request whose MAC was right but that failed a later check. */
  signError(message: Uint8Array, error: number, request: Tsig): Uint8Array {
    const fields = { ...this.#fields(readU16(message, 0)), error };
    if (error !== TsigError.BADTIME) return this.#sign(message, fields);
    // RFC 8945 §5.2.3: the client's own time lets it verify the reply, and ours shows it the difference.
    return this.#sign(message, { ...fields, timeSigned: request.timeSigned, other: timeBytes(fields.timeSigned) });
  }

  /** A `TsigError`, found in the order of RFC 8945 §5.2. Throws InputError where that asks for FORMERR. */
  verify(message: Uint8Array, offset: number, tsig: Tsig): number {
    const { name, macLength } = this.#algorithm;
    const { mac } = tsig;
    if (!equalNames(tsig.algorithm, name)) return TsigError.BADKEY;
    // RFC 8945 §5.2.2.1.
    if (mac.length > macLength || mac.length < Math.max(10, macLength / 2)) {
      throw malformedTsig(`has a MAC of ${mac.length} bytes`);
    }
    const original = stripTsig(message, offset);
    writeU16(original, 0, tsig.originalId);
    if (!timingSafeEqual(this.#digest(original, tsig).subarray(0, mac.length), mac)) return TsigError.BADSIG;
    this.#link(mac);
    if (Math.abs(Math.floor(this.#clock.now()) - tsig.timeSigned) > tsig.fudge) return TsigError.BADTIME;
    // RFC 8945 §5.2.4: no key is declared with truncation, so none is accepted.
    return mac.length < macLength ? TsigError.BADTRUNC : TsigError.NONE;
  }

  /** Takes in a message that only the next signature vouches for. */
  passUnsigned(message: Uint8Array): void {
    this.#hmac.update(message);
  }

  #fields(originalId: number): Tsig {
    return {
      algorithm: this.#algorithm.name,
      timeSigned: Math.floor(this.#clock.now()),
      fudge: FUDGE_SECONDS,
      mac: NO_BYTES,
      originalId,
      error: TsigError.NONE,
      other: NO_BYTES,
    };
  }

  #sign(message: Uint8Array, fields: Tsig): Uint8Array {
    const mac = this.#digest(message, fields);
    this.#link(mac);
    return appendTsig(message, this.key.id, { ...fields, mac });
  }

  #digest(message: Uint8Array, tsig: Tsig): Uint8Array {
    // RFC 8945 §5.3.1: after the request and the first reply, only the times are covered.
    const trailer = this.#links < 2 ? variablesOf(this.key.id, tsig) : timersOf(tsig);
    return this.#hmac.update(message).update(trailer).digest();
  }

  #link(mac: Uint8Array): void {
    this.#links++;
    this.#hmac = createHmac(this.#algorithm.hash, this.key.secret).update(withLength(mac));
  }
}
