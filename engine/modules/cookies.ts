import { readU32, writeU32 } from "../bytes.ts";
import { EdnsOption, Rcode } from "../protocol.ts";
import type { Counters, Exchange, ModuleThread, QueryModule } from "./module.ts";
import { sipHash } from "./siphash.ts";

export interface CookiesSpec {
  readonly name: "mod-cookies";
  /** From `cookieSecrets`. */
  readonly secrets: Uint8Array;
  /** One in this many UDP queries without a good server cookie gets a reply. */
  readonly slip: number;
}

export const COOKIE_COUNTERS = ["presence", "dropped"];
const PRESENCE = 0;
const DROPPED = 1;

export const SECRET_BYTES = 16;
/** After two secrets comes the byte that says where the current one starts. */
const CURRENT_AT = 2 * SECRET_BYTES;

// RFC 9018 §4: the client cookie, then version, three reserved bytes, time and hash.
const CLIENT_BYTES = 8;
const TIME_AT = 12;
const HASH_AT = 16;
const COOKIE_BYTES = 24;
const LONGEST_COOKIE_BYTES = 40;
const VERSION = 1;
// RFC 9018 §4.3.
const LIFETIME_SECONDS = 3600;
const RENEW_SECONDS = 1800;
const CLOCK_SKEW_SECONDS = 300;

/** Shared memory for the secret in use and the one before it. */
export function cookieSecrets(secret: Uint8Array, former = secret): Uint8Array {
  const secrets = new Uint8Array(new SharedArrayBuffer(CURRENT_AT + 1));
  secrets.set(secret, 0);
  secrets.set(former, SECRET_BYTES);
  return secrets;
}

/** RFC 7873 §7.1: cookies made with the secret before go on being accepted. */
export function rollSecret(secrets: Uint8Array, secret: Uint8Array): void {
  const spare = SECRET_BYTES - secrets[CURRENT_AT];
  secrets.set(secret, spare);
  Atomics.store(secrets, CURRENT_AT, spare);
}

/** DNS cookies (RFC 7873), in the form that servers of any make can share (RFC 9018). */
export class Cookies implements QueryModule {
  readonly #secrets: Uint8Array;
  readonly #slip: number;
  readonly #thread: ModuleThread;
  readonly #cookie = new Uint8Array(COOKIE_BYTES);
  readonly #hashed = new Uint8Array(HASH_AT + 16);
  #badSeen = 0;

  constructor({ secrets, slip }: CookiesSpec, thread: ModuleThread) {
    this.#secrets = secrets;
    this.#slip = slip;
    this.#thread = thread;
  }

  begin(exchange: Exchange, counters: Counters): boolean {
    const { query, reply } = exchange;
    const option = query.isLookup ? query.findOption(EdnsOption.COOKIE) : 0;
    if (option === 0) return false;
    counters[PRESENCE]++;
    if (!this.#makeCookie(exchange, option)) {
      reply.fail(Rcode.FORMERR);
      return true;
    }
    exchange.edns.setCookie(this.#cookie);
    // RFC 7873 §5.2.3: a connection is proof enough of the address.
    if (exchange.verified || exchange.client.transport !== "udp") return false;
    reply.fail(Rcode.BADCOOKIE);
    exchange.dropped = this.#badSeen !== 0;
    if (exchange.dropped) counters[DROPPED]++;
    this.#badSeen = (this.#badSeen + 1) % this.#slip;
    return true;
  }

  /** A reply that another resolver made gets the cookie too. */
  end(exchange: Exchange): void {
    const { query, edns, relayed, dropped } = exchange;
    const option = relayed === 1 && !dropped ? query.findOption(EdnsOption.COOKIE) : 0;
    if (option !== 0 && this.#makeCookie(exchange, option)) edns.appendCookie(this.#cookie);
  }

  /** Judges the query's cookie and makes the reply's. False when the option is malformed (RFC 7873 §5.2.2). */
  #makeCookie(exchange: Exchange, option: number): boolean {
    const { message } = exchange.query;
    const cookie = this.#cookie;
    const length = exchange.query.optionLength(option);
    if (length !== CLIENT_BYTES && (length < 2 * CLIENT_BYTES || length > LONGEST_COOKIE_BYTES)) return false;
    for (let i = 0; i < length && i < COOKIE_BYTES; i++) cookie[i] = message[option + i];
    const now = Math.floor(this.#thread.now());
    const age = (now - readU32(cookie, TIME_AT)) | 0;
    const current = this.#secrets[CURRENT_AT];
    const isFresh =
      length === COOKIE_BYTES &&
      cookie[CLIENT_BYTES] === VERSION &&
      age <= LIFETIME_SECONDS &&
      -age <= CLOCK_SKEW_SECONDS;
    const isCurrent = isFresh && this.#hashesAlike(exchange, option, current);
    exchange.verified = isCurrent || (isFresh && this.#hashesAlike(exchange, option, SECRET_BYTES - current));
    if (isCurrent && age < RENEW_SECONDS) return true;
    writeU32(cookie, CLIENT_BYTES, VERSION << 24);
    writeU32(cookie, TIME_AT, now);
    this.#hash(exchange, current);
    return true;
  }

  #hashesAlike(exchange: Exchange, option: number, secretAt: number): boolean {
    this.#hash(exchange, secretAt);
    let difference = 0;
    for (let i = HASH_AT; i < COOKIE_BYTES; i++) difference |= this.#cookie[i] ^ exchange.query.message[option + i];
    return difference === 0;
  }

  /** RFC 9018 §4.4. */
  #hash({ client: { address } }: Exchange, secretAt: number): void {
    const hashed = this.#hashed;
    for (let i = 0; i < HASH_AT; i++) hashed[i] = this.#cookie[i];
    for (let i = 0; i < address.length; i++) hashed[HASH_AT + i] = address[i];
    sipHash(this.#secrets, secretAt, hashed, HASH_AT + address.length, this.#cookie, HASH_AT);
  }
}
