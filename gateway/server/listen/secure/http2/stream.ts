import { EventEmitter } from "node:events";
import { FIELD_OVERHEAD } from "./hpack.ts";

export const MAX_HEADER_BYTES = 16 * 1024;

// RFC 9113 §8.2.1 and §8.2.2.
const FIELD_NAME = /^[!-9;-@[-~]+$/;
const BAD_VALUE = /[\0\r\n]|^[ \t]|[ \t]$/;
const OF_ONE_CONNECTION = new Set(["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"]);

/** The fields that DoH looks at. */
interface KnownFields {
  accept: string | undefined;
  "content-type": string | undefined;
  "content-length": string | undefined;
  host: string | undefined;
}

/** One request and its reply. It emits "data" and "end" for the body, and "close" when no more can be sent. */
export class Http2Stream extends EventEmitter {
  readonly id: number;
  method: string | undefined;
  scheme: string | undefined;
  authority: string | undefined;
  path: string | undefined;
  readonly fields: KnownFields = {
    accept: undefined,
    "content-type": undefined,
    "content-length": undefined,
    host: undefined,
  };
  /** The client has sent all of the request. */
  hasEnded = false;
  destroyed = false;
  bodyBytes = 0;
  /** Received since the client was last given room for more. */
  unacknowledgedBytes = 0;
  /** What the client's WINDOW_UPDATEs have added to the initial window, less what we have sent. */
  credit = 0;
  /** The part of the reply that the client has not yet made room for. */
  unsent: Uint8Array | undefined;
  #headerBytes = 0;
  #hasOrdinaryField = false;
  #hasBadField = false;

  constructor(id: number) {
    super();
    this.id = id;
  }

  get isTooLarge(): boolean {
    return this.#headerBytes > MAX_HEADER_BYTES;
  }

  /** §8.1.1 and §8.3.1. */
  get isMalformed(): boolean {
    const declared = this.fields["content-length"];
    const hasTarget = this.method === "CONNECT" || (Boolean(this.path) && this.scheme !== undefined);
    if (this.#hasBadField || this.method === undefined || !hasTarget) return true;
    if (declared === undefined) return false;
    return !/^\d+$/.test(declared) || (this.hasEnded ? this.bodyBytes !== +declared : this.bodyBytes > +declared);
  }

  take(name: string, value: string): void {
    this.#headerBytes += name.length + value.length + FIELD_OVERHEAD;
    // One byte can stand for a long field, so past the limit none is looked at.
    if (this.isTooLarge) return;
    const isGood = name.startsWith(":") ? this.#takePseudoField(name, value) : this.#takeField(name, value);
    if (!isGood || BAD_VALUE.test(value)) this.#hasBadField = true;
  }

  #takePseudoField(name: string, value: string): boolean {
    if (name === ":method" && this.method === undefined) this.method = value;
    else if (name === ":path" && this.path === undefined) this.path = value;
    else if (name === ":scheme" && this.scheme === undefined) this.scheme = value;
    else if (name === ":authority" && this.authority === undefined) this.authority = value;
    else return false;
    return !this.#hasOrdinaryField;
  }

  #takeField(name: string, value: string): boolean {
    this.#hasOrdinaryField = true;
    if (Object.hasOwn(this.fields, name)) {
      const known = name as keyof KnownFields;
      // RFC 9110 §5.3.
      this.fields[known] = this.fields[known] === undefined ? value : `${this.fields[known]}, ${value}`;
      return true;
    }
    return FIELD_NAME.test(name) && !OF_ONE_CONNECTION.has(name) && (name !== "te" || value === "trailers");
  }
}
