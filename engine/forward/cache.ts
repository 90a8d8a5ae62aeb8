import { EdnsOption, ExtendedError, Rcode, Type } from "../protocol.ts";
import { readSoa } from "../soa.ts";
import { decodeMessage, encodeMessage, type Message, type MessageRecord } from "../wire/message.ts";
import { withExtendedError } from "./reply.ts";

const MAX_CACHED_TTL = 86_400;
/** RFC 2308 §5. */
const MAX_NEGATIVE_TTL = 10_800;
/** RFC 8767 §4. */
const STALE_TTL = 30;
/** About what an entry costs beside its key and message. */
const ENTRY_OVERHEAD = 320;
/** A popular answer is asked for again in this last part of its life. */
const REFRESH_SHARE = 0.1;

interface Entry {
  /** In wire form, whose size is known. */
  readonly bytes: Uint8Array;
  readonly storedAt: number;
  readonly expiresAt: number;
  hits: number;
  isRefreshed?: boolean;
}

/** Whole answers by their query, so that no record of one can turn up in another. Times are in seconds. */
export class AnswerCache {
  bytes = 0;
  readonly #maxBytes: number;
  readonly #staleSeconds: number;
  /** The one used longest ago comes first. */
  readonly #entries = new Map<string, Entry>();

  constructor(maxBytes: number, staleSeconds: number) {
    this.#maxBytes = maxBytes;
    this.#staleSeconds = staleSeconds;
  }

  /** With its TTLs counted down. */
  fresh(key: string, now: number): Message | undefined {
    const entry = this.#use(key);
    if (entry === undefined || now >= entry.expiresAt) return undefined;
    entry.hits++;
    const age = Math.max(Math.floor(now - entry.storedAt), 0);
    return withTtls(decodeMessage(entry.bytes), ({ ttl }) => ttl - age);
  }

  /** How long the answer has until it is due for a refresh. */
  secondsToRefresh(key: string, now: number): number {
    const entry = this.#entries.get(key);
    return entry ? entry.expiresAt - REFRESH_SHARE * (entry.expiresAt - entry.storedAt) - now : 0;
  }

  /** True once for an answer that is due for a refresh, and was used before. */
  claimRefresh(key: string, now: number): boolean {
    const entry = this.#entries.get(key);
    if (entry === undefined || entry.isRefreshed || entry.hits < 2 || this.secondsToRefresh(key, now) > 0) return false;
    entry.isRefreshed = true;
    return true;
  }

  /** For when no server answers. */
  stale(key: string, now: number): Message | undefined {
    const entry = this.#use(key);
    if (entry === undefined || now >= entry.expiresAt + this.#staleSeconds) return undefined;
    const answer = withTtls(decodeMessage(entry.bytes), () => STALE_TTL);
    return withExtendedError(
      answer,
      answer.rcode === Rcode.NXDOMAIN ? ExtendedError.STALE_NXDOMAIN : ExtendedError.STALE_ANSWER,
    );
  }

  /** Returns the answer with the TTLs that it is kept for. */
  store(key: string, given: Message, now: number): Message {
    // RFC 8767 §4: any other rcode is a failure to refresh, and leaves what is known in place.
    if (this.#maxBytes === 0 || (given.rcode !== Rcode.NOERROR && given.rcode !== Rcode.NXDOMAIN)) return given;
    this.#remove(key);
    const answer = withTtls(given, (record) => limitedTtl(record, given));
    const seconds = lifetimeOf(answer);
    const bytes = seconds > 0 ? encodeIfItFits(answer) : undefined;
    if (bytes === undefined) return answer;
    const entry = { bytes, storedAt: now, expiresAt: now + seconds, hits: 0 };
    this.#entries.set(key, entry);
    this.bytes += sizeOf(key, entry);
    if (this.bytes > this.#maxBytes) this.#shrink();
    return answer;
  }

  /** By more than is needed, since finding the start of a Map that has lost many entries is slow. */
  #shrink(): void {
    for (const oldest of this.#entries.keys()) {
      if (this.bytes <= 0.95 * this.#maxBytes) return;
      this.#remove(oldest);
    }
  }

  #use(key: string): Entry | undefined {
    const entry = this.#entries.get(key);
    if (entry !== undefined && this.#entries.delete(key)) this.#entries.set(key, entry);
    return entry;
  }

  #remove(key: string): void {
    const entry = this.#entries.get(key);
    if (entry !== undefined && this.#entries.delete(key)) this.bytes -= sizeOf(key, entry);
  }
}

function sizeOf(key: string, { bytes }: Entry): number {
  return ENTRY_OVERHEAD + key.length + bytes.length;
}

function limitedTtl(record: MessageRecord, { authorities }: Message): number {
  // RFC 2308 §5: a denial lasts no longer than either figure of its SOA.
  const isDenial = record.type === Type.SOA && authorities.includes(record);
  return Math.min(record.ttl, isDenial ? Math.min(readSoa(record.rdata).minimum, MAX_NEGATIVE_TTL) : MAX_CACHED_TTL);
}

function lifetimeOf({ rcode, answers, authorities, additionals }: Message): number {
  // RFC 2308 §5: a denial without an SOA is not kept. Nor, by this, is a referral.
  const isNegative = rcode === Rcode.NXDOMAIN || answers.length === 0;
  if (isNegative && !authorities.some(({ type }) => type === Type.SOA)) return 0;
  return [...answers, ...authorities, ...additionals].reduce((least, { ttl }) => Math.min(least, ttl), MAX_CACHED_TTL);
}

function withTtls(message: Message, ttlOf: (record: MessageRecord) => number): Message {
  const change = (records: readonly MessageRecord[]): MessageRecord[] =>
    records.map((record) => ({ ...record, ttl: ttlOf(record) }));
  const { answers, authorities, additionals } = message;
  return { ...message, answers: change(answers), authorities: change(authorities), additionals: change(additionals) };
}

/** A sender may have compressed names that we may not, so its message can outgrow the limit. */
function encodeIfItFits(answer: Message): Uint8Array | undefined {
  const options = answer.edns?.options.filter(({ code }) => code !== EdnsOption.PADDING) ?? [];
  try {
    return encodeMessage({ ...answer, edns: answer.edns && { ...answer.edns, options } });
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
