import type { Address } from "../address.ts";
import { NO_EXTENDED_ERROR } from "../answer/reply.ts";
import type { Transport } from "../answer/snapshot.ts";
import { viewOf } from "../bytes.ts";
import type { Counters, Exchange, ModuleThread, QueryModule } from "./module.ts";

export interface TapSpec {
  readonly name: "tap";
  /** One from `tapQueue` for each thread. */
  readonly queues: readonly SharedArrayBuffer[];
  readonly logsReplies: boolean;
}

export const TAP_COUNTERS = ["dropped"];

/** A request and one message of its reply, which is empty when none was sent. */
export interface Tapped {
  readonly time: number;
  readonly transport: Transport;
  readonly isFirst: boolean;
  readonly address: Address;
  readonly port: number;
  readonly local: Address;
  readonly localPort: number;
  readonly rcode: number;
  /** 65535 for none. */
  readonly extendedError: number;
  readonly query: Uint8Array;
  readonly reply: Uint8Array;
}

// A queue has one writer and one reader, and starts with how far each has come. It is a ring, but an entry that
// begins before the end runs on into spare room, so no entry is ever in two pieces.
//
//   entry  f64 time, u16 port, u16 query length, u16 reply length, u8 transport, u8 first,
//          u8 address length, u8 local address length, u16 local port, u16 rcode, u16 extended error,
//          the two addresses, the query, the reply
const WRITTEN = 0;
const READ = 16;
const POSITIONS_BYTES = 128;
const RING_BYTES = 1 << 20;
const HEAD_BYTES = 24;
const SPARE_BYTES = HEAD_BYTES + 2 * 16 + 2 * 65535;
const TRANSPORTS: readonly Transport[] = ["udp", "tcp", "tls", "https", "quic"];
const NO_ADDRESS = new Uint8Array(0);

export function tapQueue(): SharedArrayBuffer {
  return new SharedArrayBuffer(POSITIONS_BYTES + RING_BYTES + SPARE_BYTES);
}

/** Queues each request and reply for mod-dnstap or mod-probe. When the queue is full, they are only counted. */
export class Tap implements QueryModule {
  readonly #positions: Int32Array;
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  readonly #logsReplies: boolean;
  readonly #thread: ModuleThread;

  constructor({ queues, logsReplies }: TapSpec, thread: ModuleThread) {
    this.#positions = new Int32Array(queues[thread.workerIndex], 0, POSITIONS_BYTES / 4);
    this.#bytes = new Uint8Array(queues[thread.workerIndex], POSITIONS_BYTES);
    this.#view = viewOf(this.#bytes);
    this.#logsReplies = logsReplies;
    this.#thread = thread;
  }

  end({ query, reply, client, relayed, dropped }: Exchange, counters: Counters): void {
    const view = this.#view;
    const { address, local = NO_ADDRESS } = client;
    const replyLength = dropped || !this.#logsReplies ? 0 : reply.length;
    const size = HEAD_BYTES + address.length + local.length + query.length + replyLength;
    const written = this.#positions[WRITTEN];
    if (((written - Atomics.load(this.#positions, READ)) | 0) + size > RING_BYTES) return void counters[0]++;
    let at = written & (RING_BYTES - 1);
    view.setFloat64(at, this.#thread.now());
    view.setUint16(at + 8, client.port);
    view.setUint16(at + 10, query.length);
    view.setUint16(at + 12, replyLength);
    view.setUint8(at + 14, TRANSPORTS.indexOf(client.transport));
    view.setUint8(at + 15, relayed < 2 ? 1 : 0);
    view.setUint8(at + 16, address.length);
    view.setUint8(at + 17, local.length);
    view.setUint16(at + 18, client.localPort ?? 0);
    view.setUint16(at + 20, dropped ? 0 : reply.rcode);
    view.setUint16(at + 22, query.hasEdns && !dropped ? reply.extendedError : NO_EXTENDED_ERROR);
    at = this.#copy(this.#copy(at + HEAD_BYTES, address, address.length), local, local.length);
    at = this.#copy(at, query.message, query.length);
    for (let i = 0; i < replyLength; i++) this.#bytes[at + i] = reply.view.getUint8(i);
    Atomics.store(this.#positions, WRITTEN, written + size);
  }

  #copy(at: number, source: Uint8Array, length: number): number {
    for (let i = 0; i < length; i++) this.#bytes[at + i] = source[i];
    return at + length;
  }
}

/** Empties a queue. An entry's bytes are good only until `take` returns. */
export function drainTap(queue: SharedArrayBuffer, take: (tapped: Tapped) => void): void {
  const positions = new Int32Array(queue, 0, POSITIONS_BYTES / 4);
  const bytes = new Uint8Array(queue, POSITIONS_BYTES);
  const view = viewOf(bytes);
  const written = Atomics.load(positions, WRITTEN);
  while (positions[READ] !== written) {
    const start = positions[READ] & (RING_BYTES - 1);
    let at = start + HEAD_BYTES;
    const next = (length: number): Uint8Array => {
      at += length;
      return bytes.subarray(at - length, at);
    };
    take({
      time: view.getFloat64(start),
      port: view.getUint16(start + 8),
      transport: TRANSPORTS[bytes[start + 14]],
      isFirst: bytes[start + 15] === 1,
      localPort: view.getUint16(start + 18),
      rcode: view.getUint16(start + 20),
      extendedError: view.getUint16(start + 22),
      address: next(bytes[start + 16]),
      local: next(bytes[start + 17]),
      query: next(view.getUint16(start + 10)),
      reply: next(view.getUint16(start + 12)),
    });
    Atomics.add(positions, READ, at - start);
  }
}
