// QUIC (RFC 9000) by the OpenSSL that is inside Node, with no socket of its own. Loading this throws where Node does
// not export those functions.

import {
  clearErrors,
  clientContext,
  declare,
  freeContext,
  freeSession,
  newSession,
  type Pointer,
  serverContext,
  setBuffers,
  type TlsClientSettings,
  type TlsServerSettings,
} from "../tls/openssl-context.ts";
import { QuicConnection } from "./connection.ts";
import { DatagramQueue, socketAddressOf, type UdpPeer } from "./datagram-queue.ts";

const serverMethod = declare<Pointer>("void *OSSL_QUIC_server_method()");
const clientMethod = declare<Pointer>("void *OSSL_QUIC_client_method()");
const newListener = declare<Pointer | null>("void *SSL_new_listener(void *, uint64_t)");
const listen = declare("int SSL_listen(void *)");
const acceptConnection = declare<Pointer | null>("void *SSL_accept_connection(void *, uint64_t)");
const countUnaccepted = declare("size_t SSL_get_accept_connection_queue_len(void *)");
const holdSession = declare("int SSL_up_ref(void *)");
const setPeer = declare("int SSL_set1_initial_peer_addr(void *, void *)");
const controlWithText = declare("long SSL_ctrl(void *, int, long, const char *)");
const handleEvents = declare("int SSL_handle_events(void *)");
const readTimeout = declare("int SSL_get_event_timeout(void *, void *, void *)");

const SET_SERVER_NAME = 55;
const NO_WAIT = 1;
/** A struct timeval, whose microseconds have 32 bits on some systems. */
const timeout = new Int32Array(4);
const isInfinite = new Int32Array(1);

export type QuicClientSettings = TlsClientSettings & { readonly servername: string | undefined };

type Send = (datagram: Uint8Array, to: UdpPeer) => void;

/** Some connections, and the datagrams and the timer that drive them. Each event costs a look at all of them. */
export class QuicEndpoint {
  readonly #handle: Pointer;
  readonly #send: Send;
  readonly #incoming = new DatagramQueue();
  readonly #outgoing = new DatagramQueue();
  readonly #connections = new Set<QuicConnection>();
  #state: "open" | "retired" | "freed" = "open";
  #timer: NodeJS.Timeout | undefined;
  #soon: NodeJS.Immediate | undefined;

  /** A client of `peer` alone, for DNS over QUIC. The endpoint ends with the connection. */
  static connect(
    peer: UdpPeer,
    settings: QuicClientSettings,
    send: Send,
  ): { endpoint: QuicEndpoint; connection: QuicConnection } {
    const context = clientContext(clientMethod(), "doq", settings);
    const session = newSession(context);
    freeContext(context);
    const endpoint = new QuicEndpoint(session, send);
    setPeer(session, socketAddressOf(peer));
    if (settings.servername) controlWithText(session, SET_SERVER_NAME, 0, settings.servername);
    holdSession(session);
    const connection = endpoint.#adopt(endpoint.#handle);
    endpoint.retire();
    return { endpoint, connection };
  }

  constructor(handle: Pointer | null, send: Send) {
    if (handle === null) throw new Error("OpenSSL has no memory for QUIC");
    this.#handle = handle;
    this.#send = send;
    setBuffers(handle, this.#incoming.handle, this.#outgoing.handle);
  }

  receive(datagram: Uint8Array, from: UdpPeer): void {
    if (this.#state === "freed") return;
    this.#incoming.put(datagram, from);
    this.transmit();
    this.#incoming.clear();
    this.wake();
  }

  /**
   * A server's new connection. OpenSSL does not say who the client is, so this must follow each `receive`: the client
   * is then that datagram's sender, and has proved its address by a token (RFC 9000 §8.1.2).
   */
  accept(): QuicConnection | undefined {
    if (this.#state === "freed" || countUnaccepted(this.#handle) === 0) return undefined;
    const handle = acceptConnection(this.#handle, NO_WAIT);
    return handle === null ? undefined : this.#adopt(handle);
  }

  /** Frees it once it has no connections. */
  retire(): void {
    if (this.#state === "open") this.#state = "retired";
    this.wake();
  }

  wake(): void {
    this.#soon ??= setImmediate(() => this.#work());
  }

  transmit(): void {
    handleEvents(this.#handle);
    clearErrors();
    for (let next = this.#outgoing.take(); next; next = this.#outgoing.take()) this.#send(next.datagram, next.to);
  }

  #adopt(handle: Pointer): QuicConnection {
    const connection = new QuicConnection(handle, this);
    this.#connections.add(connection);
    connection.closed.addEventListener("abort", () => {
      this.#connections.delete(connection);
      this.wake();
    });
    return connection;
  }

  #work(): void {
    this.#soon = undefined;
    clearTimeout(this.#timer);
    if (this.#state === "freed") return;
    if (this.#state === "retired" && this.#connections.size === 0) {
      this.#state = "freed";
      return freeSession(this.#handle);
    }
    // An attempt may write, and a timer that has run out may end a connection.
    for (const connection of this.#connections) connection.retry();
    this.transmit();
    for (const connection of this.#connections) connection.retry();
    if (readTimeout(this.#handle, timeout, isInfinite) !== 1 || isInfinite[0]) return;
    this.#timer = setTimeout(() => this.#work(), Math.ceil(1000 * timeout[0] + timeout[2] / 1000)).unref();
  }
}

/** Makes the endpoints of a server of DNS over QUIC. They take no early data, so no request can be a replay. */
export class QuicServer {
  readonly #context: Pointer;

  constructor(settings: TlsServerSettings) {
    this.#context = serverContext(serverMethod(), "doq", settings);
  }

  listen(send: Send): QuicEndpoint {
    const listener = newListener(this.#context, 0);
    const endpoint = new QuicEndpoint(listener, send);
    listen(listener);
    return endpoint;
  }

  /** Its endpoints live on. */
  free(): void {
    freeContext(this.#context);
  }
}
