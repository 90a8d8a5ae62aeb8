import type { Config } from "../../../../../schema/config/config.ts";
import type { FrameWriter } from "../frame-writer.ts";
import { Ipv4, Ipv6, Tcp } from "../headers.ts";
import type { Packet } from "../read-frame.ts";
import { type ConnectionOwner, TcpConnection } from "./connection.ts";
import { distance, MAX_WINDOW, NO_BYTES, type Segment, sendSegment, TcpFlag } from "./segment.ts";
import { SynCookies } from "./syn-cookies.ts";

/** One thread's share. */
export interface TcpLimits {
  readonly clients: number;
  readonly inputBytes: number;
  readonly outputBytes: number;
  readonly resendSeconds: number;
  readonly closeSeconds: number;
  readonly resetSeconds: number;
}

export function tcpLimits(xdp: Config["xdp"], threads: number): TcpLimits {
  return {
    clients: Math.max(Math.ceil(xdp["tcp-max-clients"] / threads), 1),
    inputBytes: xdp["tcp-inbuf-max-size"] / threads,
    outputBytes: xdp["tcp-outbuf-max-size"] / threads,
    resendSeconds: xdp["tcp-resend-timeout"],
    closeSeconds: xdp["tcp-idle-close-timeout"],
    resetSeconds: xdp["tcp-idle-reset-timeout"],
  };
}

/** Room is made for more than the next one, since finding the idlest takes a walk. */
const SHARE_AFTER_TRIMMING = 0.9;
const REMEMBERED_CLOSES = 16_384;
/** A timeout takes effect up to this late. */
export const CHECK_SECONDS = 0.5;

type Span = Pick<TcpConnection, "first" | "expected">;

/** TCP for one queue. The card's hash brings all of a connection's segments to the same one. */
export class TcpStack implements ConnectionOwner {
  limits: TcpLimits;
  hasWoken = false;
  readonly writer: FrameWriter;
  readonly dispatcher: ConnectionOwner["dispatcher"];
  readonly now: () => number;
  readonly #cookies = new SynCookies();
  /** The one that was used last comes last. */
  readonly #connections = new Map<string, TcpConnection>();
  readonly #held = { input: 0, output: 0 };
  /** In place of TIME-WAIT: a late copy of a first segment has a good cookie, and must not be acted on twice. */
  #closed = [new Map<string, Span>(), new Map<string, Span>()];
  #checkedAt = 0;

  constructor(writer: FrameWriter, dispatcher: ConnectionOwner["dispatcher"], now: () => number, limits: TcpLimits) {
    this.writer = writer;
    this.dispatcher = dispatcher;
    this.now = now;
    this.limits = limits;
  }

  get isIdle(): boolean {
    return this.#connections.size === 0;
  }

  take(packet: Packet, segment: Segment): void {
    const key = String.fromCharCode(packet.port, packet.localPort, ...packet.address, ...packet.local);
    const connection = this.#connections.get(key) ?? this.#open(key, packet, segment);
    if (connection === undefined) return;
    this.#connections.delete(key);
    this.#connections.set(key, connection);
    connection.take(segment);
  }

  /** To be called often. */
  checkTimes(): void {
    if (this.isIdle || this.now() - this.#checkedAt < CHECK_SECONDS) return;
    this.#checkedAt = this.now();
    const { resendSeconds, closeSeconds, resetSeconds } = this.limits;
    for (const connection of this.#connections.values())
      connection.checkTimes(resendSeconds, closeSeconds, resetSeconds);
  }

  resetAll(): void {
    for (const connection of this.#connections.values()) connection.reset();
  }

  review(connection: TcpConnection): void {
    const { counted, inputBytes, outputBytes } = connection;
    const held = this.#held;
    held.input += inputBytes - counted.input;
    held.output += outputBytes - counted.output;
    counted.input = inputBytes;
    counted.output = outputBytes;
    if (connection.isClosed) return this.#forget(connection);
    const { limits } = this;
    this.#trim(
      limits.clients,
      () => this.#connections.size,
      () => true,
    );
    this.#trim(
      limits.inputBytes,
      () => held.input,
      (other) => other.inputBytes > 0,
    );
    this.#trim(
      limits.outputBytes,
      () => held.output,
      (other) => other.outputBytes > 0,
    );
  }

  /** RFC 9293 §3.10.7.2. */
  #open(key: string, packet: Packet, segment: Segment): TcpConnection | undefined {
    const { route } = packet;
    const { sequence, acknowledgment } = segment;
    const flags = segment.flags & (TcpFlag.SYN | TcpFlag.ACK | TcpFlag.RST);
    if (flags === TcpFlag.SYN) {
      const mss =
        this.writer.mtu - Tcp.BYTES - (packet.address.length === Ipv4.ADDRESS_BYTES ? Ipv4.BYTES : Ipv6.BYTES);
      const cookie = this.#cookies.make(route, segment, mss, this.now());
      const numbers = { sequence: cookie, acknowledgment: (sequence + 1) | 0 };
      sendSegment(this.writer, route, {
        ...numbers,
        flags: flags | TcpFlag.ACK,
        window: MAX_WINDOW,
        data: NO_BYTES,
        mss,
      });
    } else if (flags === TcpFlag.ACK) {
      const mss = this.#wasClosed(key, sequence) ? "wrong" : this.#cookies.check(route, segment, this.now());
      if (typeof mss === "number") return new TcpConnection(this, key, packet, segment, mss);
      const reset = { sequence: acknowledgment, acknowledgment: 0, flags: TcpFlag.RST, window: 0, data: NO_BYTES };
      if (mss === "wrong") sendSegment(this.writer, route, reset);
    }
    return undefined;
  }

  #wasClosed(key: string, sequence: number): boolean {
    const span = this.#closed[0].get(key) ?? this.#closed[1].get(key);
    return span !== undefined && distance(span.first, sequence) >= 0 && distance(sequence, span.expected) >= 0;
  }

  #forget({ key, first, expected }: TcpConnection): void {
    this.#connections.delete(key);
    if (this.#closed[0].size === REMEMBERED_CLOSES) this.#closed = [new Map(), this.#closed[0]];
    this.#closed[0].set(key, { first, expected });
  }

  /** Past a limit, resets those who hold some of it, the longest unused first. */
  #trim(limit: number, used: () => number, holdsSome: (connection: TcpConnection) => boolean): void {
    if (used() <= limit) return;
    for (const connection of this.#connections.values()) {
      if (used() <= Math.ceil(limit * SHARE_AFTER_TRIMMING)) return;
      if (holdsSome(connection)) connection.reset();
    }
  }
}
