import koffi from "koffi";
import { addressOf, libc, POLLIN, poll, succeed } from "./calls.ts";

const epollCreate: (flags: number) => number = libc.func("int epoll_create1(int)");
const epollControl: (epoll: number, operation: number, fd: number, event: bigint) => number = libc.func(
  "int epoll_ctl(int, int, int, void *)",
);
const epollWait: (epoll: number, events: bigint, count: number, milliseconds: number) => number = libc.func(
  "int epoll_wait(int, void *, int, int)",
);
const eventfd: (count: number, flags: number) => number = libc.func("int eventfd(unsigned int, int)");
const timerfd: (clock: number, flags: number) => number = libc.func("int timerfd_create(int, int)");
const setTimerfd: (fd: number, flags: number, times: BigInt64Array, old: null) => number = libc.func(
  "int timerfd_settime(int, int, void *, void *)",
);
const read: (fd: number, into: BigInt64Array, length: number) => number = libc.func("long read(int, void *, size_t)");
const write: (fd: number, from: BigInt64Array, length: number) => number = libc.func("long write(int, void *, size_t)");

export const EPOLLIN = 0x1;
export const EPOLLOUT = 0x4;
export const EPOLLERR = 0x8;
export const EPOLLHUP = 0x10;
/** Of the threads that wait for one socket, only one is woken. */
export const EPOLLEXCLUSIVE = 1 << 28;
const Control = { ADD: 1, DELETE: 2, MODIFY: 3 } as const;
const CLOEXEC = 0x80000;
const NONBLOCK = 0x800;
const CLOCK_MONOTONIC = 1;

// struct epoll_event, in 32-bit words: the events, and then two words of ours. It is packed on x86-64 alone.
const EVENT_WORDS = process.arch === "x64" ? 3 : 4;
const FD = EVENT_WORDS - 2;
const SERIAL = EVENT_WORDS - 1;
const BATCH_SIZE = 1024;

export interface Watcher {
  ready(events: number): void;
}

/** Calls the watchers of descriptors for as long as those are ready. */
export class Epoll {
  readonly fd = succeed(epollCreate(CLOEXEC));
  /** How many descriptors the last wait found ready. */
  batchLength = 0;
  /** Both by descriptor. */
  readonly #watchers: (Watcher | undefined)[] = [];
  readonly #serials: number[] = [];
  #lastSerial = 0;
  readonly #request = new Int32Array(new ArrayBuffer(4 * EVENT_WORDS));
  readonly #requestAt = addressOf(this.#request.buffer);
  readonly #events = new Int32Array(new ArrayBuffer(4 * EVENT_WORDS * BATCH_SIZE));
  readonly #eventsAt = addressOf(this.#events.buffer);

  add(fd: number, events: number, watcher: Watcher): void {
    this.#lastSerial = (this.#lastSerial + 1) & 0x3fff_ffff;
    this.#control(Control.ADD, fd, events, this.#lastSerial);
    this.#watchers[fd] = watcher;
    this.#serials[fd] = this.#lastSerial;
  }

  modify(fd: number, events: number): void {
    this.#control(Control.MODIFY, fd, events, this.#serials[fd]);
  }

  delete(fd: number): void {
    this.#control(Control.DELETE, fd, 0, 0);
    this.forget(fd);
  }

  /** For a descriptor that is about to be closed, which takes it out of the kernel's list. */
  forget(fd: number): void {
    this.#watchers[fd] = undefined;
  }

  /** With `mayBlock`, it waits until something is ready. */
  turn(mayBlock: boolean): void {
    const events = this.#events;
    this.batchLength = epollWait(this.fd, this.#eventsAt, BATCH_SIZE, mayBlock ? -1 : 0);
    for (let at = 0; at < this.batchLength * EVENT_WORDS; at += EVENT_WORDS) {
      const fd = events[at + FD];
      // An earlier watcher of this batch may have closed the descriptor, and another have been given its number.
      if (this.#serials[fd] === events[at + SERIAL]) this.#watchers[fd]?.ready(events[at]);
    }
  }

  #control(operation: number, fd: number, events: number, serial: number): void {
    this.#request[0] = events;
    this.#request[FD] = fd;
    this.#request[SERIAL] = serial;
    succeed(epollControl(this.fd, operation, fd, this.#requestAt));
  }
}

/** Has Node's event loop call `ready` whenever the descriptor is readable. Close this before the descriptor. */
export function whenReadable(fd: number, ready: () => void): { close(): void } {
  return koffi.node.poll(fd, { readable: true }, ready);
}

const ONE = BigInt64Array.of(1n);
const discarded = new BigInt64Array(1);

/** A descriptor that any thread can make readable, with `raiseEvent`. */
export function openEvent(): number {
  return succeed(eventfd(0, CLOEXEC | NONBLOCK));
}

export function raiseEvent(fd: number): void {
  write(fd, ONE, ONE.byteLength);
}

/** Makes an event or a ticker unreadable again. */
export function clearEvent(fd: number): void {
  read(fd, discarded, discarded.byteLength);
}

/** A descriptor that becomes readable at the interval given to `setTicker`. */
export function openTicker(): number {
  return succeed(timerfd(CLOCK_MONOTONIC, CLOEXEC | NONBLOCK));
}

export function setTicker(fd: number, seconds: number): void {
  const timespec = [BigInt(Math.floor(seconds)), BigInt(Math.round((seconds % 1) * 1e9))];
  // struct itimerspec: the interval, and the first wait.
  succeed(setTimerfd(fd, 0, BigInt64Array.of(...timespec, ...timespec), null));
}

/** A struct pollfd: the descriptor, and the events asked for. */
const asked = new Int32Array(new ArrayBuffer(8));
const askedAt = addressOf(asked.buffer);

export function isReadable(fd: number): boolean {
  asked[0] = fd;
  asked[1] = POLLIN;
  return poll(askedAt, 1, 0) > 0;
}
