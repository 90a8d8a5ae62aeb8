import { addressOf, close } from "../../../platform/linux/calls.ts";
import { EPOLLERR, EPOLLHUP, EPOLLIN, EPOLLOUT, type Epoll, type Watcher } from "../../../platform/linux/epoll.ts";
import { MSG_NOSIGNAL, recv, send, wouldBlock } from "../../../platform/linux/tcp.ts";
import { PrefixViews } from "../../../platform/prefix-views.ts";
import type { Carrier, CarrierReader } from "../carrier.ts";

/** Every connection of a thread is read into this. */
const input = new ArrayBuffer(64 * 1024);
const received = new PrefixViews(new Uint8Array(input));
const inputAt = addressOf(input);

/** A TCP connection that Node knows nothing of: a query costs one read and one write. */
export class DescriptorCarrier implements Carrier, Watcher {
  writable = true;
  readonly #fd: number;
  readonly #epoll: Epoll;
  #reader: CarrierReader | undefined;
  /** What the kernel had no room for. */
  #unsent: Uint8Array[] | undefined;
  #isReading = true;
  #hasEnded = false;
  #watched = EPOLLIN;

  constructor(fd: number, epoll: Epoll) {
    this.#fd = fd;
    this.#epoll = epoll;
  }

  get isFull(): boolean {
    return this.#unsent !== undefined;
  }

  start(reader: CarrierReader): void {
    this.#reader = reader;
    this.#epoll.add(this.#fd, this.#watched, this);
  }

  setReading(isWanted: boolean): void {
    this.#isReading = isWanted;
    this.#watch();
  }

  write(bytes: Uint8Array): void {
    const sent = this.#unsent === undefined ? this.#send(bytes) : 0;
    if (sent === bytes.length || !this.writable) return;
    this.#unsent ??= [];
    this.#unsent.push(new Uint8Array(bytes.subarray(sent)));
    this.#watch();
  }

  end(): void {
    this.close();
  }

  close(): void {
    if (!this.writable) return;
    this.writable = false;
    this.#unsent = undefined;
    // First, so that a client which sees the close and comes again finds its seat free.
    this.#reader?.closed();
    this.#epoll.forget(this.#fd);
    close(this.#fd);
  }

  ready(events: number): void {
    if (events & (EPOLLERR | EPOLLHUP)) return this.close();
    if (events & EPOLLOUT) this.#flush();
    if (events & this.#watched & EPOLLIN && this.writable) this.#read();
  }

  #read(): void {
    const length = recv(this.#fd, inputAt, input.byteLength, 0);
    if (length > 0) return this.#reader?.received(received.first(length));
    if (length < 0) return wouldBlock() ? undefined : this.close();
    this.#hasEnded = true;
    this.#reader?.ended();
    this.#watch();
  }

  #flush(): void {
    const unsent = this.#unsent ?? [];
    while (unsent.length > 0) {
      const sent = this.#send(unsent[0]);
      unsent[0] = unsent[0].subarray(sent);
      if (unsent[0].length > 0) return;
      unsent.shift();
    }
    this.#unsent = undefined;
    this.#reader?.drained();
    this.#watch();
  }

  /** How many bytes the kernel took. */
  #send(bytes: Uint8Array): number {
    const sent = this.writable ? send(this.#fd, bytes, bytes.length, MSG_NOSIGNAL) : 0;
    if (sent < 0 && !wouldBlock()) this.close();
    return Math.max(sent, 0);
  }

  #watch(): void {
    const wanted = (this.#isReading && !this.#hasEnded ? EPOLLIN : 0) | (this.isFull ? EPOLLOUT : 0);
    if (wanted === this.#watched || !this.writable) return;
    this.#watched = wanted;
    this.#epoll.modify(this.#fd, wanted);
  }
}
