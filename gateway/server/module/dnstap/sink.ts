// Frame Streams. A file gets START, data frames and STOP. On a socket, READY and the reader's ACCEPT come first.

import { createWriteStream, openSync } from "node:fs";
import { connect, type NetConnectOpts } from "node:net";
import type { Writable } from "node:stream";
import { splitPort } from "../../../../schema/config/values/network.ts";
import type { Timer } from "../../../platform/clock.ts";
import type { Context } from "../../../platform/context.ts";
import { attempting, systemProblem } from "../../../platform/system-error.ts";

const Control = { ACCEPT: 1, START: 2, STOP: 3, READY: 4 } as const;
const CONTENT_TYPE_FIELD = 1;
const CONTENT_TYPE = Buffer.from("protobuf:dnstap.Dnstap");
const CONTROL_HEAD_BYTES = 12;
const MAX_UNWRITTEN_BYTES = 8 * 1024 * 1024;
const RETRY_SECONDS = 5;
const HANDSHAKE_MS = 5000;
const CLOSE_MS = 2000;

/** A file, or a socket that is connected again whenever it is lost. */
export class Sink {
  readonly #target: string;
  readonly #context: Context;
  #stream: Writable | undefined;
  #started = false;
  #closed = false;
  #retry: Timer | undefined;

  constructor(target: string, context: Context) {
    this.#target = target;
    this.#context = context;
    if (target.startsWith("unix:")) this.#connect({ path: target.slice(5) });
    else if (target.startsWith("tcp:")) this.#connect(splitPort(target.slice(4), 0));
    else this.#openFile();
  }

  get hasRoom(): boolean {
    return this.#started && (this.#stream?.writableLength ?? 0) < MAX_UNWRITTEN_BYTES;
  }

  write(frames: Uint8Array): void {
    if (this.#started && frames.length > 0) this.#stream?.write(frames);
  }

  async close(): Promise<void> {
    const stream = this.#stream;
    this.#closed = true;
    this.#retry?.cancel();
    if (stream === undefined || stream.closed) return;
    const closed = new Promise((resolve) => stream.once("close", resolve));
    // A reader that has stalled must not keep the server from stopping.
    const deadline = setTimeout(() => stream.destroy(), this.#started ? CLOSE_MS : 0);
    if (this.#started) stream.end(controlFrame(Control.STOP));
    await closed;
    clearTimeout(deadline);
  }

  #openFile(): void {
    const fd = attempting(`cannot write ${this.#target}`, () => openSync(this.#target, "w", 0o640));
    this.#watch(createWriteStream("", { fd }));
    this.#start();
  }

  #connect(place: NetConnectOpts): void {
    const socket = connect(place);
    let heard = Buffer.alloc(0);
    this.#watch(socket);
    socket.setTimeout(HANDSHAKE_MS, () => socket.destroy(new Error("the reader does not accept the stream")));
    socket.write(controlFrame(Control.READY));
    socket.on("data", (chunk: Buffer) => {
      if (this.#started) return;
      heard = Buffer.concat([heard, chunk]);
      if (heard.length < CONTROL_HEAD_BYTES) return;
      if (heard.readUInt32BE(0) !== 0 || heard.readUInt32BE(8) !== Control.ACCEPT) {
        return void socket.destroy(new Error("the reader does not speak Frame Streams"));
      }
      socket.setTimeout(0);
      this.#start();
    });
    socket.on("close", () => {
      if (!this.#closed) this.#retry = this.#context.clock.after(RETRY_SECONDS, () => this.#connect(place));
    });
  }

  #watch(stream: Writable): void {
    this.#stream = stream;
    stream.on("close", () => {
      this.#started = false;
    });
    stream.on("error", (error) => {
      const { message } = systemProblem(`cannot log to ${this.#target}`, error);
      this.#context.log.throttled("warning", { op: "mod-dnstap" }, message);
    });
  }

  #start(): void {
    this.#stream?.write(controlFrame(Control.START));
    this.#started = true;
  }
}

function controlFrame(type: number): Buffer {
  const fields = type === Control.STOP ? Buffer.alloc(0) : CONTENT_TYPE;
  const words = fields.length === 0 ? [0, 4, type] : [0, 12 + fields.length, type, CONTENT_TYPE_FIELD, fields.length];
  const head = Buffer.alloc(4 * words.length);
  for (const [i, word] of words.entries()) head.writeUInt32BE(word, 4 * i);
  return Buffer.concat([head, fields]);
}
