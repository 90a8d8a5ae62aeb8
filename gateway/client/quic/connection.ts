import { addAbortListener } from "node:events";
import { readU16 } from "../../../engine/bytes.ts";
import { withId } from "../../../engine/forward/matching.ts";
import { FrameReader, frame } from "../../../engine/wire/stream.ts";
import type { QuicConnection } from "../../platform/quic/connection.ts";
import type { QuicStream } from "../../platform/quic/stream.ts";
import type { Channel } from "../channel.ts";
import { withDeadline } from "../deadline.ts";
import { type ClientOptions, ExchangeError, type MessageConnection, type SocketServer } from "../server.ts";
import { connectQuic } from "./connect.ts";
import { DoqError, loadQuic } from "./library.ts";

/** Each request has a stream of its own, and the id 0 on the wire (RFC 9250 §4.2). Replies get their id back. */
export class QuicChannel implements Channel {
  readonly ready: Promise<QuicConnection>;
  readonly #server: SocketServer;
  readonly #closing = new AbortController();

  constructor(server: SocketServer, source: string | undefined) {
    const close = (): void => this.close();
    this.#server = server;
    this.ready = connectQuic(server, source, this.#closing.signal);
    this.ready.then((connection) => addAbortListener(connection.closed, close), close);
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  async ask(request: Uint8Array, ended: AbortSignal): Promise<Uint8Array> {
    const stream = await (await this.ready).openStream(ended);
    addAbortListener(ended, () => stream.close(DoqError.CANCELLED));
    await sendOn(stream, request);
    const replies = repliesOn(stream, request);
    const { value } = await replies.next();
    if (!value) throw new ExchangeError(this.#server, "network", "the stream ended without a reply");
    await replies.return(undefined);
    return value;
  }

  close(): void {
    this.#closing.abort();
  }
}

/** As `StreamConnection`: `receive` gives the replies to the last request. */
export class DoqConnection implements MessageConnection {
  readonly #server: SocketServer;
  readonly #options: ClientOptions;
  readonly #channel: QuicChannel;
  #replies: AsyncGenerator<Uint8Array, undefined> | undefined;

  static async open(server: SocketServer, options: ClientOptions): Promise<DoqConnection> {
    await loadQuic();
    const connection = new DoqConnection(server, options);
    await connection.#inTime(() => connection.#channel.ready);
    return connection;
  }

  private constructor(server: SocketServer, options: ClientOptions) {
    this.#server = server;
    this.#options = options;
    this.#channel = new QuicChannel(server, options.source);
    options.signal?.addEventListener("abort", this.close);
  }

  async send(request: Uint8Array): Promise<void> {
    if (this.#channel.closed) throw new ExchangeError(this.#server, "network", "the connection is closed");
    // Closes the stream of the last request.
    void this.#replies?.return(undefined);
    this.#replies = await this.#inTime(async () => {
      const stream = await (await this.#channel.ready).openStream();
      await sendOn(stream, request);
      return repliesOn(stream, request);
    });
  }

  receive(timeoutMs?: number): Promise<Uint8Array | undefined> {
    return this.#inTime(async () => (await this.#replies?.next())?.value, timeoutMs);
  }

  readonly close = (): void => {
    this.#options.signal?.removeEventListener("abort", this.close);
    this.#channel.close();
  };

  #inTime<Result>(work: () => Promise<Result>, timeoutMs = this.#options.timeoutMs): Promise<Result> {
    return withDeadline(this.#server, { ...this.#options, timeoutMs }, work).catch((error) => {
      this.close();
      throw error;
    });
  }
}

async function sendOn(stream: QuicStream, request: Uint8Array): Promise<void> {
  await stream.write(frame(withId(request, 0)));
  await stream.end();
}

async function* repliesOn(stream: QuicStream, request: Uint8Array): AsyncGenerator<Uint8Array, undefined> {
  const frames = new FrameReader();
  try {
    for (let chunk = await stream.read(); chunk.length > 0; chunk = await stream.read()) {
      for (const reply of frames.push(chunk)) yield reply.length < 2 ? reply : withId(reply, readU16(request, 0));
    }
  } finally {
    stream.close();
  }
}
