import { X509Certificate } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import type { QuicClientSession, QuicConnectOptions, QuicStream } from "@currentspace/http3";
import { readU16 } from "../../../engine/bytes.ts";
import { withId } from "../../../engine/forward/matching.ts";
import { messageOf } from "../../../engine/problem.ts";
import { FrameReader, frame } from "../../../engine/wire/stream.ts";
import type { Channel } from "../channel.ts";
import { withDeadline } from "../deadline.ts";
import type { MessageConnection } from "../server.ts";
import { type ClientOptions, ExchangeError, type SocketServer, type TlsSettings } from "../server.ts";
import { DOQ, DoqError, loadQuic } from "./library.ts";

const STREAM_RETRY_MS = 10;

/** Each request has a stream of its own, and the id 0 on the wire (RFC 9250 §4.2). Replies get their id back. */
export class QuicChannel implements Channel {
  readonly ready: Promise<QuicClientSession>;
  readonly #server: SocketServer;
  readonly #closing = new AbortController();

  /** The library cannot send from a chosen address. */
  constructor(server: SocketServer, _source?: string) {
    this.#server = server;
    this.ready = this.#connect();
    this.ready.catch(() => this.close());
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  async ask(request: Uint8Array, ended: AbortSignal): Promise<Uint8Array> {
    const stream = await this.send(request, ended);
    ended.addEventListener("abort", () => stream.readableEnded || stream.close(DoqError.CANCELLED));
    const { value } = await repliesOn(stream, request).next();
    if (value) return value;
    throw new ExchangeError(this.#server, "network", "the stream ended without a reply");
  }

  /** RFC 9000 §4.6: the server allows only so many streams, and the library does not tell when it allows more. */
  async send(request: Uint8Array, ended: AbortSignal = this.#closing.signal): Promise<QuicStream> {
    const session = await this.ready;
    for (; ; await setTimeout(STREAM_RETRY_MS)) {
      ended.throwIfAborted();
      try {
        const stream = session.openStream();
        stream.on("error", () => {});
        return stream.end(frame(withId(request, 0)));
      } catch (error) {
        if (!/StreamLimit/.test(messageOf(error))) throw error;
      }
    }
  }

  close(): void {
    this.#closing.abort();
  }

  async #connect(): Promise<QuicClientSession> {
    const { host, port, tls = {} } = this.#server;
    const { connectQuic } = await loadQuic();
    const { signal } = this.#closing;
    const options = { ...DOQ, ...trustOf(this.#server, tls), cert: tls.cert?.toString(), key: tls.key?.toString() };
    signal.throwIfAborted();
    const session = connectQuic({ host, port }, { ...options, signal });
    session.on("error", () => this.close()).on("close", () => this.close());
    signal.addEventListener("abort", () => session.close(DoqError.NONE).catch(() => {}));
    await session.ready().catch((error) => {
      if (!/before handshake/.test(messageOf(error))) throw error;
      throw new ExchangeError(
        this.#server,
        "network",
        "the handshake failed, as for a certificate that is not trusted",
      );
    });
    return session;
  }
}

/** As `StreamConnection`: `receive` gives the replies to the last request. */
export class QuicConnection implements MessageConnection {
  readonly #server: SocketServer;
  readonly #options: ClientOptions;
  readonly #channel: QuicChannel;
  #replies: AsyncGenerator<Uint8Array, undefined> | undefined;

  static async open(server: SocketServer, options: ClientOptions): Promise<QuicConnection> {
    await loadQuic();
    const connection = new QuicConnection(server, options);
    await connection.#inTime(() => connection.#channel.ready);
    return connection;
  }

  private constructor(server: SocketServer, options: ClientOptions) {
    this.#server = server;
    this.#options = options;
    this.#channel = new QuicChannel(server);
    options.signal?.addEventListener("abort", this.close);
  }

  async send(request: Uint8Array): Promise<void> {
    if (this.#channel.closed) throw new ExchangeError(this.#server, "network", "the connection is closed");
    // Lets the stream of the last request end.
    this.#replies?.next().catch(() => {});
    this.#replies = await this.#inTime(async () => repliesOn(await this.#channel.send(request), request));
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

async function* repliesOn(stream: QuicStream, request: Uint8Array): AsyncGenerator<Uint8Array, undefined> {
  const frames = new FrameReader();
  for await (const chunk of stream) {
    for (const reply of frames.push(chunk)) yield reply.length < 2 ? reply : withId(reply, readU16(request, 0));
  }
}

/**
 * The library does not show a client the server's certificate. So a pin is enforced by trusting nothing but a
 * certificate with that key, which must be at hand.
 */
function trustOf(server: SocketServer, { ca, servername, trusts }: TlsSettings): QuicConnectOptions {
  if (trusts === undefined) return { ca: ca?.toString(), servername };
  const pinned = certificatesIn(ca?.toString() ?? "").find(trusts);
  if (pinned === undefined) throw new ExchangeError(server, "network", "no certificate in ca-file matches a cert-key");
  const name = /DNS:([^,]+)/.exec(pinned.subjectAltName ?? "")?.[1] ?? /^CN=(.*)/m.exec(pinned.subject)?.[1];
  return { ca: pinned.toString(), servername: servername ?? name };
}

function certificatesIn(pem: string): X509Certificate[] {
  return (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map(
    (text) => new X509Certificate(text),
  );
}
