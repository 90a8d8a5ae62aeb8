import { randomInt } from "node:crypto";
import { isIP } from "node:net";
import { readU16 } from "../../engine/bytes.ts";
import { isReplyTo, withId } from "../../engine/forward/matching.ts";
import { Flag } from "../../engine/protocol.ts";
import { FLAGS_AT } from "../../engine/wire/layout.ts";
import type { Clock } from "../platform/clock.ts";
import { type Channel, StreamChannel } from "./channel.ts";
import { withDeadline } from "./deadline.ts";
import { HostAddresses } from "./host-addresses.ts";
import { DohChannel } from "./https.ts";
import { Pool } from "./pool.ts";
import { QuicChannel } from "./quic/connection.ts";
import { ExchangeError, type Server, type SocketServer } from "./server.ts";
import { askOverUdp } from "./udp.ts";

const IDLE_SECONDS = 30;

interface Lease {
  readonly channel: Channel;
  users: number;
  replies: number;
  close(): void;
}

/** A server that is asked often: like `exchange`, but its connection is kept, and shared by requests. */
export class PooledServer {
  readonly #server: Server;
  readonly #source: string | undefined;
  /** How to end each request under way. */
  readonly #requests = new Set<AbortController>();
  #current: Lease | undefined;
  readonly #idle: Pool<Lease>;
  readonly #addresses: HostAddresses;
  #released = false;

  constructor(server: Server, source: string | undefined, clock: Clock) {
    this.#server = server;
    this.#source = source;
    this.#idle = new Pool(clock);
    this.#addresses = new HostAddresses(clock, isIP(source ?? ""));
  }

  /** The reply answers the request's question and has its id. Throws ExchangeError. */
  async ask(request: Uint8Array, timeoutMs: number): Promise<Uint8Array> {
    const server = this.#server;
    const stopping = new AbortController();
    this.#requests.add(stopping);
    try {
      return await withDeadline(server, { timeoutMs, signal: stopping.signal }, async (ended) => {
        const sent = withId(request, server.transport === "https" ? 0 : randomInt(0x10000));
        const datagram =
          server.transport === "udp" ? await this.#askOverUdp(server, sent, timeoutMs, ended) : undefined;
        const reply = datagram ?? (await this.#askOverChannel(sent, ended));
        if (isReplyTo(sent, reply)) return withId(reply, readU16(request, 0));
        throw new ExchangeError(server, "bad reply", "the reply does not match the request");
      });
    } finally {
      this.#requests.delete(stopping);
    }
  }

  /** Requests under way may finish, and no connection is kept after them. */
  release(): void {
    this.#released = true;
    this.#idle.trim(0);
    if (this.#current) this.#retire(this.#current);
  }

  close(): void {
    for (const request of this.#requests) request.abort(new ExchangeError(this.#server, "network", "we are stopping"));
    this.release();
  }

  /** Undefined when the reply is truncated (RFC 2181 §9). */
  async #askOverUdp(
    server: SocketServer,
    request: Uint8Array,
    timeoutMs: number,
    ended: AbortSignal,
  ): Promise<Uint8Array | undefined> {
    const askAt = (host: string): Promise<Uint8Array> => askOverUdp({ ...server, host }, request, this.#source, ended);
    const reply = await (isIP(server.host)
      ? askAt(server.host)
      : this.#addresses.tryEach(server.host, askAt, timeoutMs));
    return readU16(reply, FLAGS_AT) & Flag.TC ? undefined : reply;
  }

  async #askOverChannel(request: Uint8Array, ended: AbortSignal): Promise<Uint8Array> {
    const lease = this.#lease(ended);
    try {
      const reply = await lease.channel.ask(request, ended);
      lease.replies++;
      return reply;
    } catch (error) {
      if (ended.aborted || (error instanceof ExchangeError && error.kind === "bad reply")) throw error;
      this.#retire(lease);
      // RFC 7766 §6.2.4: a server may close a connection at any time. That is no fault if the connection has worked.
      if (lease.replies === 0) throw error;
      return this.#askOverChannel(request, ended);
    }
  }

  #lease(ended: AbortSignal): Lease {
    this.#current ??= this.#idle.take();
    if (this.#current?.channel.closed) this.#retire(this.#current);
    this.#current ??= this.#connect();
    const lease = this.#current;
    const repliesBefore = lease.replies;
    lease.users++;
    ended.addEventListener("abort", () => {
      lease.users--;
      // A connection that was silent for a whole request may be dead without our knowing.
      if (this.#released || lease !== this.#current || lease.replies === repliesBefore) this.#retire(lease);
      else if (lease.users === 0) {
        this.#current = undefined;
        this.#idle.keep(lease, IDLE_SECONDS);
      }
    });
    return lease;
  }

  #connect(): Lease {
    const [server, source] = [this.#server, this.#source];
    const Kind = server.transport === "quic" ? QuicChannel : StreamChannel;
    const channel = server.transport === "https" ? new DohChannel(server, source) : new Kind(server, source);
    return { channel, users: 0, replies: 0, close: () => channel.close() };
  }

  /** It gets no more requests, and closes after its last. */
  #retire(lease: Lease): void {
    if (this.#current === lease) this.#current = undefined;
    if (lease.users === 0) lease.channel.close();
  }
}
