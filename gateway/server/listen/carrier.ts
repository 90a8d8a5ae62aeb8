import type { Socket } from "node:net";
import { closeCleanly } from "./closing.ts";

/** A stream of bytes to and from one client: a socket of Node's, a bare descriptor, or TLS over that. */
export interface Carrier {
  readonly writable: boolean;
  /** The client is not reading. `drained` follows when it has caught up. */
  readonly isFull: boolean;
  start(reader: CarrierReader): void;
  setReading(isWanted: boolean): void;
  /** The caller may reuse the bytes at once. */
  write(bytes: Uint8Array): void;
  /** Closes when all has been sent. Not for a carrier that is full. */
  end(): void;
  close(): void;
}

export interface CarrierReader {
  /** The bytes are good until this returns. */
  received(bytes: Uint8Array): void;
  /** The client will send no more. */
  ended(): void;
  drained(): void;
  closed(): void;
}

export class SocketCarrier implements Carrier {
  readonly #socket: Socket;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  get writable(): boolean {
    return this.#socket.writable;
  }

  get isFull(): boolean {
    return this.#socket.writableNeedDrain;
  }

  start(reader: CarrierReader): void {
    this.#socket
      .on("data", (chunk: Buffer) => reader.received(chunk))
      .on("drain", () => reader.drained())
      .on("end", () => reader.ended())
      .on("error", () => this.#socket.destroy())
      .on("close", () => reader.closed())
      .resume();
  }

  setReading(isWanted: boolean): void {
    if (isWanted) this.#socket.resume();
    else this.#socket.pause();
  }

  write(bytes: Uint8Array): void {
    this.#socket.write(Buffer.from(bytes));
  }

  end(): void {
    this.#socket.end();
  }

  close(): void {
    closeCleanly(this.#socket);
  }
}
