import { randomInt } from "node:crypto";
import type { Socket } from "node:net";
import { readU16 } from "../../engine/bytes.ts";
import { withId } from "../../engine/forward/matching.ts";
import { FrameReader, frame } from "../../engine/wire/stream.ts";
import { startConnection } from "./connect.ts";
import { ExchangeError, type SocketServer } from "./server.ts";

/** An open way to one server, for any number of requests at once. */
export interface Channel {
  /** The reply has the request's id. Once `ended` fires, the promise may never settle. */
  ask(request: Uint8Array, ended: AbortSignal): Promise<Uint8Array>;
  /** It is known that a request would fail. */
  readonly closed: boolean;
  close(): void;
}

/** Half of the ids, so that a free one is soon found. */
const MAX_WAITING = 0x8000;

/** RFC 7766 §6.2.1.1, §7: requests are pipelined on one TCP or TLS connection, and replies found by their id. */
export class StreamChannel implements Channel {
  readonly #server: SocketServer;
  readonly #socket: Socket;
  readonly #waiting = new Map<number, PromiseWithResolvers<Uint8Array>>();
  #error: unknown;
  /** Requests wait here until the connection is made and its certificate checked. */
  #unsent: Uint8Array[] | undefined = [];

  constructor(server: SocketServer, source: string | undefined) {
    const { socket, ready } = startConnection(server, source, ["dot"]);
    const frames = new FrameReader();
    this.#server = server;
    this.#socket = socket;
    this.#error = new ExchangeError(server, "network", "the connection closed without a reply");
    socket.once(ready, () => {
      for (const framed of this.#unsent ?? []) socket.write(framed);
      this.#unsent = undefined;
    });
    socket.on("data", (chunk: Buffer) => {
      for (const reply of frames.push(chunk)) this.#waiting.get(readU16(reply, 0))?.resolve(reply);
    });
    socket.on("error", (error) => {
      this.#error = error;
    });
    socket.on("close", () => {
      for (const { reject } of this.#waiting.values()) reject(this.#error);
    });
  }

  get closed(): boolean {
    return !this.#socket.writable;
  }

  async ask(request: Uint8Array, ended: AbortSignal): Promise<Uint8Array> {
    if (this.#waiting.size >= MAX_WAITING) throw new ExchangeError(this.#server, "network", "too many requests wait");
    let id = randomInt(0x10000);
    while (this.#waiting.has(id)) id = randomInt(0x10000);
    const reply = Promise.withResolvers<Uint8Array>();
    this.#waiting.set(id, reply);
    ended.addEventListener("abort", () => this.#waiting.delete(id));
    const framed = frame(withId(request, id));
    if (this.#unsent) this.#unsent.push(framed);
    else this.#socket.write(framed);
    return withId(await reply.promise, readU16(request, 0));
  }

  close(): void {
    this.#socket.destroy();
  }
}
