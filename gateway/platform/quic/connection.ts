import { clearErrors, declare, freeSession, type Pointer, type TlsPeer, tlsPeerOf } from "../tls/openssl-context.ts";
import { QuicStream } from "./stream.ts";

const setBlocking = declare("int SSL_set_blocking_mode(void *, int)");
const setDefaultStream = declare("int SSL_set_default_stream_mode(void *, uint32_t)");
const setValue = declare("int SSL_set_value_uint(void *, uint32_t, uint32_t, uint64_t)");
const handshake = declare("int SSL_do_handshake(void *)");
const newStream = declare<Pointer | null>("void *SSL_new_stream(void *, uint64_t)");
const acceptStream = declare<Pointer | null>("void *SSL_accept_stream(void *, uint64_t)");
const readCloseInfo = declare("int SSL_get_conn_close_info(void *, void *, size_t)");
const shutDown = declare("int SSL_shutdown_ex(void *, uint64_t, void *, size_t)");

const NO_DEFAULT_STREAM = 0;
const EVENT_HANDLING = 6;
const EXPLICIT = 2;
const NO_WAIT = { NEW_STREAM: 0b10, ACCEPT: 0b1, SHUT_DOWN: 0b111 } as const;
/** RFC 9001 §4.8. */
const TlsAlerts = { FIRST: 0x100, LAST: 0x1ff } as const;
/** An SSL_CONN_CLOSE_INFO, whose first word is the error code. */
const closeInfo = new BigUint64Array(5);

/** What a connection needs of its endpoint. */
interface Driver {
  /** Lets OpenSSL work soon. */
  wake(): void;
  /** Lets it work now, and sends what it has. */
  transmit(): void;
}

/** OpenSSL never waits here: what cannot be done yet is tried again after each datagram and timer. */
export class QuicConnection {
  readonly #driver: Driver;
  readonly #streams = new Set<QuicStream>();
  readonly #waiting = new Set<() => void>();
  readonly #closing = new AbortController();
  readonly #handle: Pointer;

  constructor(handle: Pointer, driver: Driver) {
    this.#handle = handle;
    this.#driver = driver;
    setBlocking(handle, 0);
    setDefaultStream(handle, NO_DEFAULT_STREAM);
    setValue(handle, 0, EVENT_HANDLING, EXPLICIT);
  }

  /** Fires when either side has closed it. All that waits on it is then rejected with the reason. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  handshake(): Promise<TlsPeer> {
    return this.until(() => (handshake(this.#handle) === 1 ? tlsPeerOf(this.#handle) : undefined));
  }

  /** RFC 9000 §4.6: waits until the peer allows one more. */
  openStream(signal?: AbortSignal): Promise<QuicStream> {
    return this.until(() => {
      signal?.throwIfAborted();
      return this.#streamOf(newStream(this.#handle, NO_WAIT.NEW_STREAM));
    });
  }

  /** OpenSSL allows the peer another stream for each that is taken, so none is taken while `limit` are open. */
  acceptStream(limit: number): Promise<QuicStream> {
    return this.until(() =>
      this.#streams.size < limit ? this.#streamOf(acceptStream(this.#handle, NO_WAIT.ACCEPT)) : undefined,
    );
  }

  close(code: number, reason = new Error("the connection is closed")): void {
    if (this.closed.aborted) return;
    shutDown(this.#handle, NO_WAIT.SHUT_DOWN, BigUint64Array.of(BigInt(code), 0n), 16);
    this.#driver.transmit();
    for (const stream of this.#streams) stream.close(undefined, reason);
    freeSession(this.#handle);
    clearErrors();
    this.#closing.abort(reason);
    this.retry();
  }

  /** For the endpoint, after OpenSSL has worked. */
  retry(): void {
    if (!this.closed.aborted && readCloseInfo(this.#handle, closeInfo, closeInfo.byteLength) === 1) {
      this.close(0, new Error(describeClose(Number(closeInfo[0]))));
    }
    for (const attempt of this.#waiting) attempt();
  }

  /** Tries `attempt` until it gives something or throws. */
  until<Result>(attempt: () => Result | undefined): Promise<Result> {
    const { promise, resolve, reject } = Promise.withResolvers<Result>();
    const tryOnce = (): void => {
      try {
        this.closed.throwIfAborted();
        const result = attempt();
        if (result === undefined) return;
        resolve(result);
      } catch (error) {
        reject(error);
      } finally {
        clearErrors();
      }
      this.#waiting.delete(tryOnce);
    };
    this.#waiting.add(tryOnce);
    tryOnce();
    this.#driver.wake();
    return promise;
  }

  forget(stream: QuicStream): void {
    clearErrors();
    this.#streams.delete(stream);
    this.#driver.wake();
  }

  #streamOf(handle: Pointer | null): QuicStream | undefined {
    if (handle === null) return undefined;
    const stream = new QuicStream(handle, this);
    this.#streams.add(stream);
    return stream;
  }
}

function describeClose(code: number): string {
  if (code >= TlsAlerts.FIRST && code <= TlsAlerts.LAST) return `TLS failed with alert ${code - TlsAlerts.FIRST}`;
  return code === 0 ? "the connection is closed" : `the connection was closed with error ${code}`;
}
