import type { Client } from "../../../../engine/answer/client.ts";
import { concatBytes, readU16 } from "../../../../engine/bytes.ts";
import { HEADER_LENGTH, MAX_MESSAGE_LENGTH } from "../../../../engine/protocol.ts";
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
  const breakOff = (why: string): void => {
    log.throttled("notice", { ...QUIC, peer: peerOf(ends) }, `closed: ${why}`);
    connection.close(DoqError.PROTOCOL);
  };
  let idle = closeWhenIdle();
  let open = 0;
  try {
    const client = { ...ends, ...(await connection.handshake()) };
    for (;;) {
      const stream = await connection.acceptStream(STREAMS_PER_CONNECTION);
      open++;
      idle.cancel();
      void new Exchange(stream, context).serve(client, breakOff).then(() => {
        if (--open === 0 && !connection.closed.aborted) idle = closeWhenIdle();
      });
    }
  } catch {
    connection.close(DoqError.NONE);
    idle.cancel();
  }
}

/** RFC 9250 §4.2, §4.3.3: one request with the id 0 and then the end of the stream, and its replies likewise. */
class Exchange {
  readonly #stream: QuicStream;
  readonly #context: SessionContext;
  /** This stream's part of `buffered`. */
  #held = 0;

  constructor(stream: QuicStream, context: SessionContext) {
    this.#stream = stream;
    this.#context = context;
  }

  async serve(client: Client, breakOff: (why: string) => void): Promise<void> {
    try {
      if (this.#stream.isUnidirectional) return breakOff("a stream has only one direction");
      const bytes = await this.#inTime(this.#readRequest());
      if (bytes.length < 2 + HEADER_LENGTH || readU16(bytes, 0) !== bytes.length - 2) {
        return breakOff("a stream does not hold exactly one message");
      }
      if (readU16(bytes, 2) !== 0) return breakOff("a message's id is not 0");
      await this.#context.started;
      const reply = this.#context.dispatcher.dispatch(bytes.subarray(2), client, this.#send, () => this.#gone());
      await (reply instanceof Uint8Array ? this.#send(reply) : reply);
      await this.#stream.end();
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
    const timer = clock.after(config.server["quic-idle-close-timeout"], () =>
      this.#stream.close(DoqError.EXCESSIVE_LOAD),
    );
    return work.finally(() => timer.cancel());
  }

  #gone(): AbortSignal {
    const controller = new AbortController();
    void this.#stream.stopped().then(() => controller.abort(new ClientGone()));
    return controller.signal;
  }
}
