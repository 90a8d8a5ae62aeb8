import type { Client } from "../../../../engine/answer/client.ts";
import { Parse, Query } from "../../../../engine/answer/query.ts";
import { concatBytes, readU16 } from "../../../../engine/bytes.ts";
import { EdnsOption, HEADER_LENGTH, MAX_MESSAGE_LENGTH } from "../../../../engine/protocol.ts";
import { frame } from "../../../../engine/wire/stream.ts";
import { DoqError } from "../../../client/quic/library.ts";
import type { Timer } from "../../../platform/clock.ts";
import type { Context } from "../../../platform/context.ts";
import type { QuicConnection } from "../../../platform/quic/connection.ts";
import type { QuicStream } from "../../../platform/quic/stream.ts";
import type { Dispatcher } from "../../serve/dispatcher.ts";
import { ClientGone, peerOf } from "../../serve/request.ts";

export const QUIC = { category: "quic", op: "QUIC" } as const;

const STREAMS_PER_CONNECTION = 100;
/** A transfer runs this far ahead of the client's acknowledgements. */
const SEND_WINDOW_BYTES = 1024 * 1024;

const query = new Query();

/** Closes the connection. */
type BreakOff = (why: string, code?: number) => void;

export type SessionContext = Context<{
  dispatcher: Dispatcher;
  started: Promise<void>;
  /** Of the requests that are partly here and the replies that are not yet acknowledged, for all clients. */
  buffered: { bytes: number };
}>;

/** Serves a connection until it is closed, and closes it once it has been without a stream for too long. */
export async function serveSession(connection: QuicConnection, ends: Client, context: SessionContext): Promise<void> {
  const { clock, log } = context;
  const closeWhenIdle = (): Timer =>
    clock.after(context.config.server["quic-idle-close-timeout"], () => connection.close(DoqError.NONE));
  const breakOff: BreakOff = (why, code = DoqError.PROTOCOL) => {
    log.throttled("notice", { ...QUIC, peer: peerOf(ends) }, `closed: ${why}`);
    connection.close(code);
  };
  let idle = closeWhenIdle();
  let open = 0;
  try {
    const client = { ...ends, ...(await connection.handshake()) };
    for (;;) {
      const stream = await connection.acceptStream(STREAMS_PER_CONNECTION);
      open++;
      idle.cancel();
      void new Exchange(stream, breakOff, context).serve(client).then(() => {
        if (--open === 0 && !connection.closed.aborted) idle = closeWhenIdle();
      });
    }
  } catch {
    connection.close(DoqError.NONE);
    idle.cancel();
  }
}

/** RFC 9250 §4.3.3: what makes a stream's bytes a protocol error. */
function faultIn(bytes: Uint8Array): string | undefined {
  if (bytes.length < 2 + HEADER_LENGTH || readU16(bytes, 0) !== bytes.length - 2) {
    return "a stream does not hold exactly one message";
  }
  if (readU16(bytes, 2) !== 0) return "a message's id is not 0";
  const isWhole = query.parse(bytes.subarray(2), bytes.length - 2) === Parse.WHOLE;
  return isWhole && query.findOption(EdnsOption.TCP_KEEPALIVE) !== 0 ? "a message has edns-tcp-keepalive" : undefined;
}

/** RFC 9250 §4.2: one request with the id 0 and then the end of the stream, and its replies likewise. */
class Exchange {
  readonly #stream: QuicStream;
  readonly #breakOff: BreakOff;
  readonly #context: SessionContext;
  /** This stream's part of `buffered`. */
  #held = 0;
  #sent: "nothing" | "some" | "all" = "nothing";

  constructor(stream: QuicStream, breakOff: BreakOff, context: SessionContext) {
    this.#stream = stream;
    this.#breakOff = breakOff;
    this.#context = context;
  }

  async serve(client: Client): Promise<void> {
    try {
      if (this.#stream.isUnidirectional) return this.#breakOff("a stream has only one direction");
      const bytes = await this.#inTime(this.#readRequest());
      const fault = faultIn(bytes);
      if (fault) return this.#breakOff(fault);
      await this.#context.started;
      const reply = this.#context.dispatcher.dispatch(bytes.subarray(2), client, this.#send, () => this.#gone());
      await (reply instanceof Uint8Array ? this.#send(reply) : reply);
      // §4.3.2. A client would take an end without a reply for a protocol error, and lose its other requests.
      if (this.#sent === "nothing") return this.#stream.close(DoqError.INTERNAL);
      await this.#stream.end();
      this.#sent = "all";
      await this.#drain(0);
      this.#stream.close();
    } catch {
      this.#stream.close(DoqError.CANCELLED);
    } finally {
      this.#hold(0);
    }
  }

  /** Stops reading once there is more than a message can have. */
  async #readRequest(): Promise<Uint8Array> {
    const chunks: Uint8Array[] = [];
    while (this.#held <= 2 + MAX_MESSAGE_LENGTH) {
      const chunk = await this.#stream.read();
      if (chunk.length === 0) break;
      chunks.push(chunk);
      this.#hold(this.#held + chunk.length);
    }
    return concatBytes(chunks);
  }

  readonly #send = async (reply: Uint8Array): Promise<void> => {
    try {
      this.#sent = "some";
      this.#hold(this.#stream.unacknowledged + reply.length);
      await this.#inTime(this.#stream.write(frame(reply)));
      await this.#drain(SEND_WINDOW_BYTES);
    } catch {
      throw new ClientGone();
    }
  };

  /** The client has its time for each message's worth of bytes. */
  async #drain(limit: number): Promise<void> {
    for (let left = this.#stream.unacknowledged; left > limit; left = this.#stream.unacknowledged) {
      await this.#inTime(this.#stream.drain(Math.max(limit, left - MAX_MESSAGE_LENGTH)));
    }
  }

  #hold(bytes: number): void {
    const { buffered, config } = this.#context;
    const growth = bytes - this.#held;
    buffered.bytes += growth;
    this.#held = bytes;
    if (growth > 0 && buffered.bytes > config.server["quic-outbuf-max-size"])
      this.#stream.close(DoqError.EXCESSIVE_LOAD);
  }

  /** A client that keeps its connection alive must not hold a stream for ever. */
  #inTime<Result>(work: Promise<Result>): Promise<Result> {
    const { clock, config } = this.#context;
    const timer = clock.after(config.server["quic-idle-close-timeout"], () => {
      // A stream that was ended cannot be reset, and its bytes would stay without being counted.
      if (this.#sent === "all") this.#breakOff("a reply is not taken", DoqError.EXCESSIVE_LOAD);
      else this.#stream.close(DoqError.EXCESSIVE_LOAD);
    });
    return work.finally(() => timer.cancel());
  }

  #gone(): AbortSignal {
    const controller = new AbortController();
    void this.#stream.stopped().then(() => controller.abort(new ClientGone()));
    return controller.signal;
  }
}
