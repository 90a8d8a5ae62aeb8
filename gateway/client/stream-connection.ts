import type { Socket } from "node:net";
import { FrameReader, frame } from "../../engine/wire/stream.ts";
import { startConnection } from "./connect.ts";
import { type ClientOptions, ExchangeError, networkError, type SocketServer, timeoutError } from "./server.ts";

/**
 * Messages to and from a server over TCP (RFC 7766) or TLS (RFC 7858). Connecting, each send and each receive get
 * `timeoutMs`. Any failure ends the connection; so does the signal, at any time.
 */
export class StreamConnection {
  readonly #server: SocketServer;
  readonly #timeoutMs: number;
  readonly #socket: Socket;
  readonly #frames = new FrameReader();
  /** At most what one chunk completed: the socket is paused until these are taken. */
  #unread: Uint8Array[] = [];
  #taken = 0;
  /** Set once nothing more will come. A close between messages has no error. */
  #end: { error?: unknown } | undefined;
  #connected = false;
  readonly #waiters = new Set<() => void>();

  static async open(server: SocketServer, options: ClientOptions): Promise<StreamConnection> {
    options.signal?.throwIfAborted();
    const connection = new StreamConnection(server, options);
    await connection.#waitFor("connection", () => connection.#connected);
    if (!connection.#connected) throw connection.#failure();
    return connection;
  }

  private constructor(server: SocketServer, { timeoutMs, source, signal }: ClientOptions) {
    // RFC 9103 §7.1: transfers need the "dot" protocol name.
    const { socket, ready } = startConnection(server, source, ["dot"]);
    this.#server = server;
    this.#timeoutMs = timeoutMs;
    this.#socket = socket;
    const abort = (): void => this.#abandon(signal?.reason);
    signal?.addEventListener("abort", abort);
    socket.on(ready, () => {
      this.#connected = true;
      this.#wake();
    });
    socket.on("data", (chunk: Buffer) => this.#read(chunk));
    socket.on("error", (error) => this.#stop(networkError(server, error)));
    socket.on("close", () => {
      signal?.removeEventListener("abort", abort);
      const cause = "the connection closed in the middle of a message";
      this.#stop(this.#frames.partial ? new ExchangeError(server, "network", cause) : undefined);
    });
  }

  /** Resolves once the system has taken the message, so a server that does not read holds the sender back. */
  async send(message: Uint8Array): Promise<void> {
    let sent = false;
    if (!this.#end) {
      this.#socket.write(frame(message), (error) => {
        sent = !error;
        this.#wake();
      });
    }
    await this.#waitFor("room to send", () => sent);
    if (!sent) throw this.#failure();
  }

  /**
   * The next message, or undefined once the connection has closed between messages. The time is for the whole
   * message, so a server that trickles bytes cannot hold us.
   */
  async receive(timeoutMs = this.#timeoutMs): Promise<Uint8Array | undefined> {
    while (!this.#hasUnread() && !this.#end) {
      this.#socket.resume();
      await this.#waitFor("reply", () => this.#hasUnread(), timeoutMs);
    }
    if (this.#hasUnread()) return this.#unread[this.#taken++];
    if (this.#end?.error) throw this.#end.error;
    return undefined;
  }

  close(): void {
    this.#abandon(undefined);
  }

  #hasUnread(): boolean {
    return this.#taken < this.#unread.length;
  }

  #read(chunk: Uint8Array): void {
    this.#unread = this.#unread.slice(this.#taken).concat(this.#frames.push(chunk));
    this.#taken = 0;
    if (!this.#hasUnread()) return;
    this.#socket.pause();
    this.#wake();
  }

  /** Resolves when `isDone` holds or the connection has ended. */
  #waitFor(awaited: string, isDone: () => boolean, timeoutMs = this.#timeoutMs): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#stop(timeoutError(this.#server, awaited, timeoutMs)), timeoutMs);
      const check = (): void => {
        if (!isDone() && !this.#end) return;
        clearTimeout(timer);
        this.#waiters.delete(check);
        resolve();
      };
      this.#waiters.add(check);
      check();
    });
  }

  #wake(): void {
    for (const check of this.#waiters) check();
  }

  #stop(error: unknown): void {
    this.#end ??= { error };
    this.#socket.destroy();
    this.#wake();
  }

  #abandon(error: unknown): void {
    this.#unread = [];
    this.#stop(error);
  }

  #failure(): unknown {
    return this.#end?.error ?? new ExchangeError(this.#server, "network", "the connection is closed");
  }
}
