import { declare, freeSession, type Pointer, Reason, reasonFor, sslRead, sslWrite } from "../tls/openssl-context.ts";

const controlSession = declare("long SSL_ctrl(void *, int, long, void *)");
const conclude = declare("int SSL_stream_conclude(void *, uint64_t)");
const reset = declare("int SSL_stream_reset(void *, void *, size_t)");
const writeStateOf = declare("int SSL_get_stream_write_state(void *)");
const getValue = declare("int SSL_get_value_uint(void *, uint32_t, uint32_t, void *)");

const SET_MODE = 33;
const PARTIAL_WRITES_FROM_ANY_BUFFER = 0b11;
const WriteState = { WRONG_DIRECTION: 2, RESET: 4 } as const;
const UNACKNOWLEDGED_BYTES = 8;

const room = Buffer.allocUnsafeSlow(64 * 1024);
const value = new BigUint64Array(1);

/** What a stream needs of its connection. */
interface Carrier {
  until<Result>(attempt: () => Result | undefined): Promise<Result>;
  forget(stream: QuicStream): void;
}

/** Once it is closed, what waits on it and every later call is rejected. */
export class QuicStream {
  readonly #carrier: Carrier;
  #handle: Pointer | Error;

  constructor(handle: Pointer, carrier: Carrier) {
    this.#handle = handle;
    this.#carrier = carrier;
    controlSession(handle, SET_MODE, PARTIAL_WRITES_FROM_ANY_BUFFER, null);
  }

  get isUnidirectional(): boolean {
    return writeStateOf(this.#open) === WriteState.WRONG_DIRECTION;
  }

  /** Bytes that were written, and that the peer has yet to acknowledge. */
  get unacknowledged(): number {
    return getValue(this.#open, 0, UNACKNOWLEDGED_BYTES, value) === 1 ? Number(value[0]) : 0;
  }

  /** No bytes at the stream's end. */
  read(): Promise<Uint8Array> {
    return this.#carrier.until(() => {
      const count = sslRead(this.#open, room, room.length);
      if (count > 0) return Buffer.from(room.subarray(0, count));
      return this.#whyStopped(count) === Reason.ENDED ? new Uint8Array(0) : undefined;
    });
  }

  /** Waits while the peer's window is full. Each write must wait for the last. */
  async write(bytes: Uint8Array): Promise<void> {
    let rest = bytes;
    await this.#carrier.until(() => {
      const count = sslWrite(this.#open, rest, rest.length);
      if (count > 0) rest = rest.subarray(count);
      else this.#whyStopped(count);
      return rest.length === 0 || undefined;
    });
  }

  async end(): Promise<void> {
    await this.#carrier.until(() => conclude(this.#open, 0));
  }

  /** Waits until no more than `bytes` are unacknowledged. */
  async drain(bytes: number): Promise<void> {
    await this.#carrier.until(() => this.unacknowledged <= bytes || undefined);
  }

  /** Settles when the stream is closed, or the peer asks us to stop sending, at which OpenSSL resets it (RFC 9000 §3.5). */
  async stopped(): Promise<void> {
    await this.#carrier.until(() => writeStateOf(this.#open) === WriteState.RESET || undefined).catch(() => {});
  }

  /** What is unsent is dropped, unless the stream was ended: OpenSSL then keeps it for as long as the connection. */
  close(code?: number, reason = new Error("the stream is closed")): void {
    const handle = this.#handle;
    if (handle instanceof Error) return;
    this.#handle = reason;
    if (code !== undefined) reset(handle, BigUint64Array.of(BigInt(code)), 8);
    freeSession(handle);
    this.#carrier.forget(this);
  }

  get #open(): Pointer {
    if (this.#handle instanceof Error) throw this.#handle;
    return this.#handle;
  }

  /** Throws unless the stream has ended or must wait. */
  #whyStopped(result: number): number {
    const reason = reasonFor(this.#open, result);
    if (reason === Reason.WANT_READ || reason === Reason.WANT_WRITE || reason === Reason.ENDED) return reason;
    throw new Error("the stream was reset");
  }
}
