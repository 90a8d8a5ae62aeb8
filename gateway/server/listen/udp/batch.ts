import type { Address } from "../../../../engine/address.ts";
import type { Client } from "../../../../engine/answer/snapshot.ts";
import { MAX_MESSAGE_LENGTH } from "../../../../engine/protocol.ts";
import { addressOf, MSG_DONTWAIT, recvmmsg, sendmmsg } from "../../../platform/linux/calls.ts";
import { AF_INET, IPPROTO_IP } from "../../../platform/linux/sockets.ts";

// struct mmsghdr with its struct iovec, in 32-bit words.
const HEADER_WORDS = 16;
const NAME = 0;
const NAME_LENGTH = 2;
const IOV = 4;
const IOV_COUNT = 6;
const CONTROL = 8;
const CONTROL_LENGTH = 10;
const RECEIVED_LENGTH = 14;
const IOVEC_WORDS = 4;
const IOVEC_LENGTH = 2;

// A slot: the peer's socket address, the control message with our own address, the query, the reply.
const NAME_BYTES = 32;
const CONTROL_BYTES = 64;
const INFO_AT = NAME_BYTES + 16;
const ROUTE_BYTES = NAME_BYTES + CONTROL_BYTES;
/** Not a multiple of the page size, or the slots' first bytes would all compete for one cache set. */
const MESSAGE_BYTES = MAX_MESSAGE_LENGTH + 1 + 272;
const SLOT_BYTES = ROUTE_BYTES + 2 * MESSAGE_BYTES;

/** What it takes to reply to a datagram later, from another thread. */
export interface ReturnPath {
  readonly fd: number;
  readonly route: Uint8Array;
  readonly nameLength: number;
  readonly controlLength: number;
}

export interface Bound {
  readonly address: Address;
  readonly port: number;
}

/** One datagram of a batch: its sender, its bytes and the room for its reply. */
export class Slot implements Client {
  readonly transport = "udp";
  address: Address;
  port = 0;
  local: Address;
  localPort = 0;
  readonly route: Uint8Array;
  readonly query: Uint8Array;
  queryLength = 0;
  readonly reply: Uint8Array;
  readonly replyView: DataView;
  readonly #ipv4: Address;
  readonly #ipv6: Address;
  readonly #localIpv4: Address;
  readonly #localIpv6: Address;

  constructor(memory: ArrayBuffer, at: number) {
    this.route = new Uint8Array(memory, at, ROUTE_BYTES);
    this.query = new Uint8Array(memory, at + ROUTE_BYTES, MAX_MESSAGE_LENGTH);
    this.reply = new Uint8Array(memory, at + ROUTE_BYTES + MESSAGE_BYTES, MAX_MESSAGE_LENGTH);
    this.replyView = new DataView(memory, this.reply.byteOffset, MAX_MESSAGE_LENGTH);
    this.#ipv4 = this.route.subarray(4, 8);
    this.#ipv6 = this.route.subarray(8, 24);
    this.#localIpv4 = this.route.subarray(INFO_AT + 8, INFO_AT + 12);
    this.#localIpv6 = this.route.subarray(INFO_AT, INFO_AT + 16);
    this.address = this.local = this.#ipv4;
  }

  readSender(): void {
    const { route } = this;
    this.address = route[0] === AF_INET ? this.#ipv4 : this.#ipv6;
    this.port = (route[2] << 8) | route[3];
  }

  /** The packet info that came in names our address and the interface. The reply keeps the first, and is routed. */
  readPacketInfo(): void {
    const isIpv4 = this.route[NAME_BYTES + 8] === IPPROTO_IP;
    this.local = isIpv4 ? this.#localIpv4 : this.#localIpv6;
    const at = isIpv4 ? INFO_AT : INFO_AT + 16;
    for (let i = at; i < at + 4; i++) this.route[i] = 0;
  }
}

/** Receives and sends many datagrams with one system call each way, in memory that is set up once. */
export class Batch {
  readonly slots: readonly Slot[];
  /** The headers to receive with, those to send with, and then the iovecs of each. */
  readonly #words: Int32Array;
  readonly #size: number;
  readonly #receiving: bigint;
  readonly #sending: readonly bigint[];
  readonly #replyLengths: Int32Array;
  #received = 0;

  constructor(size: number) {
    const tables = new ArrayBuffer(4 * 2 * size * (HEADER_WORDS + IOVEC_WORDS));
    const memory = new ArrayBuffer(size * SLOT_BYTES);
    const pointers = new BigUint64Array(tables);
    const [tablesAt, memoryAt] = [addressOf(tables), addressOf(memory)];
    this.#size = size;
    this.#words = new Int32Array(tables);
    this.#replyLengths = new Int32Array(size);
    this.slots = Array.from({ length: size }, (_, i) => new Slot(memory, i * SLOT_BYTES));
    for (let i = 0; i < 2 * size; i++) {
      const { route, query, reply } = this.slots[i % size];
      const header = i * HEADER_WORDS;
      const iovec = this.#iovecOf(i);
      pointers[(header + NAME) / 2] = memoryAt + BigInt(route.byteOffset);
      pointers[(header + CONTROL) / 2] = memoryAt + BigInt(route.byteOffset + NAME_BYTES);
      pointers[(header + IOV) / 2] = tablesAt + BigInt(4 * iovec);
      pointers[iovec / 2] = memoryAt + BigInt((i < size ? query : reply).byteOffset);
      this.#words[header + IOV_COUNT] = 1;
      this.#words[iovec + IOVEC_LENGTH] = MAX_MESSAGE_LENGTH;
    }
    this.#receiving = tablesAt;
    this.#sending = this.slots.map((_, i) => tablesAt + BigInt(4 * (size + i) * HEADER_WORDS));
    this.#received = size;
  }

  /** Fills the first slots and returns how many. */
  receive(fd: number, bound: Bound, flags: number): number {
    const words = this.#words;
    for (let i = 0; i < this.#received; i++) {
      words[i * HEADER_WORDS + NAME_LENGTH] = NAME_BYTES;
      words[i * HEADER_WORDS + CONTROL_LENGTH] = CONTROL_BYTES;
    }
    this.#received = Math.max(recvmmsg(fd, this.#receiving, this.#size, flags, null), 0);
    for (let i = 0; i < this.#received; i++) {
      const slot = this.slots[i];
      slot.queryLength = words[i * HEADER_WORDS + RECEIVED_LENGTH];
      slot.readSender();
      if (words[i * HEADER_WORDS + CONTROL_LENGTH] > 0) slot.readPacketInfo();
      else slot.local = bound.address;
      slot.localPort = bound.port;
    }
    return this.#received;
  }

  /** Each received slot needs this before `send`. A length of 0 sends nothing. */
  setReply(index: number, length: number): void {
    const words = this.#words;
    const from = index * HEADER_WORDS;
    const to = from + this.#size * HEADER_WORDS;
    words[to + NAME_LENGTH] = words[from + NAME_LENGTH];
    words[to + CONTROL_LENGTH] = words[from + CONTROL_LENGTH];
    words[this.#iovecOf(this.#size + index) + IOVEC_LENGTH] = length;
    this.#replyLengths[index] = length;
  }

  send(fd: number, count: number): void {
    for (let start = 0; start < count; ) {
      let end = start;
      while (end < count && this.#replyLengths[end] > 0) end++;
      // A call stops at a reply that the kernel refuses. That one is lost, as any datagram may be, and the rest go on.
      start += end > start ? Math.max(sendmmsg(fd, this.#sending[start], end - start, MSG_DONTWAIT), 1) : 1;
    }
  }

  returnPath(fd: number, index: number): ReturnPath {
    const header = index * HEADER_WORDS;
    const [nameLength, controlLength] = [this.#words[header + NAME_LENGTH], this.#words[header + CONTROL_LENGTH]];
    return { fd, route: this.slots[index].route.slice(), nameLength, controlLength };
  }

  /** Sends one reply to a datagram that another batch received. */
  sendAlong({ fd, route, nameLength, controlLength }: ReturnPath, reply: Uint8Array): void {
    this.slots[0].route.set(route);
    this.slots[0].reply.set(reply);
    this.#words[NAME_LENGTH] = nameLength;
    this.#words[CONTROL_LENGTH] = controlLength;
    this.setReply(0, reply.length);
    this.send(fd, 1);
  }

  #iovecOf(header: number): number {
    return 2 * this.#size * HEADER_WORDS + header * IOVEC_WORDS;
  }
}
