// The server's side of TLS, by the OpenSSL that is inside Node. `node:tls` puts two streams and an event loop around
// the same calls, which cost more than the cryptography. Loading this throws where Node does not export them.

import { addressOf } from "../linux/calls.ts";
import {
  BufferControl,
  clearErrors,
  controlBuffer,
  declare,
  freeContext,
  freeSession,
  memoryMethod,
  newBuffer,
  newSession,
  type Pointer,
  Reason,
  readBuffer,
  reasonFor,
  serverContext,
  setBuffers,
  sslRead,
  sslWrite,
  type TlsPeer,
  type TlsServerSettings,
  tlsPeerOf,
  writeBuffer,
} from "./openssl-context.ts";

const serverMethod = declare<Pointer>("void *TLS_server_method()");
const holdBuffer = declare("int BIO_up_ref(void *)");
const beServer = declare<void>("void SSL_set_accept_state(void *)");
const isEstablished = declare("int SSL_is_init_finished(void *)");
const sslShutdown = declare("int SSL_shutdown(void *)");

// All sessions of a thread share these, so each call leaves them empty.
const incoming = newBuffer(memoryMethod());
const outgoing = newBuffer(memoryMethod());
const ROOM_BYTES = 192 * 1024;
const [plain, encrypted] = [new ArrayBuffer(ROOM_BYTES), new ArrayBuffer(ROOM_BYTES)];
const [plainAt, encryptedAt] = [addressOf(plain), addressOf(encrypted)];

/** Makes sessions for DNS over TLS. */
export class TlsServer {
  readonly #context: Pointer;

  constructor(settings: TlsServerSettings) {
    this.#context = serverContext(serverMethod(), "dot", settings);
  }

  accept(): TlsSession {
    const session = newSession(this.#context);
    if (session === null) throw new Error("OpenSSL has no memory for a session");
    holdBuffer(incoming);
    holdBuffer(outgoing);
    setBuffers(session, incoming, outgoing);
    beServer(session);
    return new TlsSession(session);
  }

  /** Its sessions live on. */
  free(): void {
    freeContext(this.#context);
  }
}

/** One connection's TLS, with no I/O. The bytes that a method gives are good until any session's next such call. */
export class TlsSession {
  /** "ended" once the client has sent close_notify. */
  state: "handshake" | "open" | "ended" | "failed" = "handshake";
  readonly #session: Pointer;

  constructor(session: Pointer) {
    this.#session = session;
  }

  /** Takes at most 128 KiB. Follow it with `takeOutput`. */
  decrypt(bytes: Uint8Array): Uint8Array {
    let length = 0;
    writeBuffer(incoming, bytes, bytes.length);
    do {
      const count = sslRead(this.#session, length === 0 ? plainAt : plainAt + BigInt(length), ROOM_BYTES - length);
      if (count <= 0) {
        this.#stopReading(reasonFor(this.#session, count));
        break;
      }
      length += count;
    } while (controlBuffer(incoming, BufferControl.PENDING, 0, null) > 0);
    if (this.state === "handshake" && isEstablished(this.#session)) this.state = "open";
    return new Uint8Array(plain, 0, length);
  }

  /** Takes at most 160 KiB. Follow it with `takeOutput`. */
  encrypt(bytes: Uint8Array): void {
    if (sslWrite(this.#session, bytes, bytes.length) > 0) return;
    this.state = "failed";
    clearErrors();
  }

  /** RFC 8446 §6.1. Follow it with `takeOutput`. */
  notifyClose(): void {
    if (this.state === "open" || this.state === "ended") sslShutdown(this.#session);
    clearErrors();
  }

  /** What is to be sent to the client. */
  takeOutput(): Uint8Array | undefined {
    const length = readBuffer(outgoing, encryptedAt, ROOM_BYTES);
    if (length < ROOM_BYTES) return length > 0 ? new Uint8Array(encrypted, 0, length) : undefined;
    // No session has this much to say, and the rest must not reach the next one's client.
    controlBuffer(outgoing, BufferControl.RESET, 0, null);
    this.state = "failed";
    return undefined;
  }

  peer(): TlsPeer {
    return tlsPeerOf(this.#session);
  }

  /** No method may be called afterwards. */
  free(): void {
    freeSession(this.#session);
  }

  #stopReading(reason: number): void {
    if (reason !== Reason.WANT_READ) this.state = reason === Reason.ENDED ? "ended" : "failed";
    controlBuffer(incoming, BufferControl.RESET, 0, null);
    clearErrors();
  }
}
