// The server's side of TLS, by the OpenSSL that is inside Node. `node:tls` puts two streams and an event loop around
// the same calls, which cost more than the cryptography. Loading this throws where Node does not export them.

import { X509Certificate } from "node:crypto";
import { DEFAULT_CIPHERS, getCACertificates } from "node:tls";
import koffi from "koffi";
import { addressOf, libc } from "../linux/calls.ts";

type Pointer = bigint;

/** OpenSSL's functions take numbers, text, bytes and pointers. */
function declare<Result = number>(signature: string): (...args: unknown[]) => Result {
  return libc.func(signature);
}

const serverMethod = declare<Pointer>("void *TLS_server_method()");
const newContext = declare<Pointer>("void *SSL_CTX_new(void *)");
const freeContext = declare<void>("void SSL_CTX_free(void *)");
const control = declare("long SSL_CTX_ctrl(void *, int, long, void *)");
const setOptions = declare("uint64_t SSL_CTX_set_options(void *, uint64_t)");
const setCiphers = declare("int SSL_CTX_set_cipher_list(void *, const char *)");
const setSuites = declare("int SSL_CTX_set_ciphersuites(void *, const char *)");
const setSessionContext = declare("int SSL_CTX_set_session_id_context(void *, const char *, unsigned int)");
const setVerify = declare<void>("void SSL_CTX_set_verify(void *, int, void *)");
const setProtocolChooser = declare<void>("void SSL_CTX_set_alpn_select_cb(void *, void *, void *)");
const chooseProtocol = declare("int SSL_select_next_proto(void *, void *, void *, unsigned int, void *, unsigned int)");
const useCertificate = declare("int SSL_CTX_use_certificate(void *, void *)");
const useKey = declare("int SSL_CTX_use_PrivateKey(void *, void *)");
const storeOf = declare<Pointer>("void *SSL_CTX_get_cert_store(void *)");
const trust = declare("int X509_STORE_add_cert(void *, void *)");
const nameToClients = declare("int SSL_CTX_add_client_CA(void *, void *)");
const readCertificate = declare<Pointer | null>("void *PEM_read_bio_X509_AUX(void *, void *, void *, const char *)");
const readKey = declare<Pointer | null>("void *PEM_read_bio_PrivateKey(void *, void *, void *, const char *)");
const encodeCertificate = declare("int i2d_X509_bio(void *, void *)");
const freeCertificate = declare<void>("void X509_free(void *)");
const freeKey = declare<void>("void EVP_PKEY_free(void *)");
const clearErrors = declare<void>("void ERR_clear_error()");
const memoryMethod = declare<Pointer>("void *BIO_s_mem()");
const newBuffer = declare<Pointer>("void *BIO_new(void *)");
const holdBuffer = declare("int BIO_up_ref(void *)");
const controlBuffer = declare("long BIO_ctrl(void *, int, long, void *)");
const readBuffer = declare("int BIO_read(void *, void *, int)");
const writeBuffer = declare("int BIO_write(void *, void *, int)");
const newSession = declare<Pointer | null>("void *SSL_new(void *)");
const freeSession = declare<void>("void SSL_free(void *)");
const setBuffers = declare<void>("void SSL_set_bio(void *, void *, void *)");
const beServer = declare<void>("void SSL_set_accept_state(void *)");
const isEstablished = declare("int SSL_is_init_finished(void *)");
const sslRead = declare("int SSL_read(void *, void *, int)");
const sslWrite = declare("int SSL_write(void *, void *, int)");
const sslShutdown = declare("int SSL_shutdown(void *)");
const reasonFor = declare("int SSL_get_error(void *, int)");
const versionOf = declare<string>("const char *SSL_get_version(void *)");
const verifyResultOf = declare("long SSL_get_verify_result(void *)");
const peerCertificateOf = declare<Pointer | null>("void *SSL_get0_peer_certificate(void *)");

const Control = { MODE: 33, CACHE_MODE: 44, TICKET_KEYS: 59, CHAIN_CERT: 89, MIN_VERSION: 123 } as const;
const BufferControl = { RESET: 1, PENDING: 10 } as const;
const Reason = { WANT_READ: 2, CLOSE_NOTIFY: 6 } as const;
const Choice = { MADE: 0, REFUSED: 2 } as const;
const NEGOTIATED = 1;
const TLS_1_2 = 0x0303;
const RELEASE_BUFFERS = 0x10;
const SERVER_PREFERENCE = 1 << 22;
const NO_RENEGOTIATION = 1 << 30;
const VERIFY_PEER = 1;
const VERIFIED = 0;
/** With the length in front, as in RFC 7301 §3.1. */
const DOT = new Uint8Array(new ArrayBuffer(4));
DOT.set(Buffer.from("\x03dot"));

const protocolChooser = koffi.register(
  (_session: Pointer, chosen: Pointer, length: Pointer, offered: Pointer, offeredLength: number) =>
    chooseProtocol(chosen, length, addressOf(DOT.buffer), DOT.length, offered, offeredLength) === NEGOTIATED
      ? Choice.MADE
      : Choice.REFUSED,
  koffi.pointer(koffi.proto("int", ["void *", "void *", "void *", "void *", "unsigned int", "void *"])),
);
const acceptAnyIssuer = koffi.register(() => 1, koffi.pointer(koffi.proto("int", ["int", "void *"])));

// All sessions of a thread share these, so each call leaves them empty.
const incoming = newBuffer(memoryMethod());
const outgoing = newBuffer(memoryMethod());
const ROOM_BYTES = 192 * 1024;
const [plain, encrypted] = [new ArrayBuffer(ROOM_BYTES), new ArrayBuffer(ROOM_BYTES)];
const [plainAt, encryptedAt] = [addressOf(plain), addressOf(encrypted)];

export interface TlsServerSettings {
  /** In PEM form, the server's own first. */
  readonly cert: string;
  readonly key: string;
  /** The authorities for clients' certificates. Undefined for those that Node trusts. */
  readonly ca: string | undefined;
  /** Asks clients for a certificate, and takes any or none. */
  readonly requestCert: boolean;
  /** 80 random bytes. Servers that have the same resume each other's sessions. */
  readonly ticketKeys: Uint8Array;
}

/** Makes sessions for DNS over TLS, with the versions and ciphers that `node:tls` has. */
export class TlsServer {
  readonly #context = newContext(serverMethod());

  constructor({ cert, key, ca, requestCert, ticketKeys }: TlsServerSettings) {
    const context = this.#context;
    const ciphers = Object.groupBy(DEFAULT_CIPHERS.split(":"), (name) => (name.includes("TLS_") ? "new" : "old"));
    setOptions(context, SERVER_PREFERENCE | NO_RENEGOTIATION);
    control(context, Control.MODE, RELEASE_BUFFERS, null);
    control(context, Control.CACHE_MODE, 0, null);
    control(context, Control.MIN_VERSION, TLS_1_2, null);
    control(context, Control.TICKET_KEYS, ticketKeys.length, ticketKeys);
    setCiphers(context, ciphers.old?.join(":") ?? "");
    if (ciphers.new) setSuites(context, ciphers.new.join(":"));
    setSessionContext(context, "dot", 3);
    setProtocolChooser(context, protocolChooser, null);
    if (requestCert) this.#askForCertificates(ca);
    const [own, ...issuers] = readPem(cert, readCertificate);
    const keys = readPem(key, readKey);
    const isUsable = own && keys[0] && useCertificate(context, own) === 1 && useKey(context, keys[0]) === 1;
    for (const issuer of issuers) control(context, Control.CHAIN_CERT, 1, issuer);
    for (const certificate of [own ?? null, ...issuers]) freeCertificate(certificate);
    for (const one of keys) freeKey(one);
    clearErrors();
    if (!isUsable) throw new Error("OpenSSL does not take the certificate or its key");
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

  #askForCertificates(ca: string | undefined): void {
    setVerify(this.#context, VERIFY_PEER, acceptAnyIssuer);
    for (const authority of readPem(ca ?? getCACertificates().join("\n"), readCertificate)) {
      trust(storeOf(this.#context), authority);
      if (ca !== undefined) nameToClients(this.#context, authority);
      freeCertificate(authority);
    }
  }
}

function readPem(text: string, read: typeof readKey): Pointer[] {
  const bytes = Buffer.from(text);
  const found: Pointer[] = [];
  writeBuffer(incoming, bytes, bytes.length);
  // The empty passphrase keeps OpenSSL from asking for one at the terminal.
  for (let next = read(incoming, null, null, ""); next; next = read(incoming, null, null, "")) found.push(next);
  controlBuffer(incoming, BufferControl.RESET, 0, null);
  return found;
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

  /** What the handshake has shown. `isCertified` says that a trusted authority has issued the certificate. */
  peer(): { certificate: X509Certificate | undefined; isCertified: boolean; tlsVersion: string } {
    const certificate = this.#peerCertificate();
    const isCertified = certificate !== undefined && verifyResultOf(this.#session) === VERIFIED;
    return { certificate, isCertified, tlsVersion: versionOf(this.#session) };
  }

  #peerCertificate(): X509Certificate | undefined {
    const certificate = peerCertificateOf(this.#session);
    if (certificate === null) return undefined;
    encodeCertificate(incoming, certificate);
    const der = Buffer.alloc(controlBuffer(incoming, BufferControl.PENDING, 0, null));
    readBuffer(incoming, der, der.length);
    return new X509Certificate(der);
  }

  /** No method may be called afterwards. */
  free(): void {
    freeSession(this.#session);
  }

  #stopReading(reason: number): void {
    if (reason !== Reason.WANT_READ) this.state = reason === Reason.CLOSE_NOTIFY ? "ended" : "failed";
    controlBuffer(incoming, BufferControl.RESET, 0, null);
    clearErrors();
  }
}
