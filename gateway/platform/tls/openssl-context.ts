// Certificates and trust for the OpenSSL that is inside Node, over TLS and QUIC alike. Loading this throws where Node
// does not export OpenSSL's functions.

import { X509Certificate } from "node:crypto";
import { DEFAULT_CIPHERS, getCACertificates } from "node:tls";
import koffi from "koffi";
import { addressOf, libc } from "../linux/calls.ts";

export type Pointer = bigint;

/** OpenSSL's functions take numbers, text, bytes and pointers. */
export function declare<Result = number>(signature: string): (...args: unknown[]) => Result {
  return libc.func(signature);
}

/** Node's own calls look at the same list of errors, so none may be left on it. */
export const clearErrors = declare<void>("void ERR_clear_error()");
export const freeContext = declare<void>("void SSL_CTX_free(void *)");
export const freeSession = declare<void>("void SSL_free(void *)");
export const reasonFor = declare("int SSL_get_error(void *, int)");
export const setBuffers = declare<void>("void SSL_set_bio(void *, void *, void *)");
export const newBuffer = declare<Pointer>("void *BIO_new(void *)");
export const controlBuffer = declare("long BIO_ctrl(void *, int, long, void *)");
export const readBuffer = declare("int BIO_read(void *, void *, int)");
export const writeBuffer = declare("int BIO_write(void *, void *, int)");
export const memoryMethod = declare<Pointer>("void *BIO_s_mem()");
export const newSession = declare<Pointer | null>("void *SSL_new(void *)");
export const sslRead = declare("int SSL_read(void *, void *, int)");
export const sslWrite = declare("int SSL_write(void *, void *, int)");
const newContext = declare<Pointer>("void *SSL_CTX_new(void *)");
const control = declare("long SSL_CTX_ctrl(void *, int, long, void *)");
const setOptions = declare("uint64_t SSL_CTX_set_options(void *, uint64_t)");
const setCiphers = declare("int SSL_CTX_set_cipher_list(void *, const char *)");
const setSuites = declare("int SSL_CTX_set_ciphersuites(void *, const char *)");
const setSessionContext = declare("int SSL_CTX_set_session_id_context(void *, const char *, unsigned int)");
const setVerify = declare<void>("void SSL_CTX_set_verify(void *, int, void *)");
const offerProtocols = declare("int SSL_CTX_set_alpn_protos(void *, void *, unsigned int)");
const setProtocolChooser = declare<void>("void SSL_CTX_set_alpn_select_cb(void *, void *, void *)");
const chooseProtocol = declare("int SSL_select_next_proto(void *, void *, void *, unsigned int, void *, unsigned int)");
const useCertificate = declare("int SSL_CTX_use_certificate(void *, void *)");
const useKey = declare("int SSL_CTX_use_PrivateKey(void *, void *)");
const newStore = declare<Pointer>("void *X509_STORE_new()");
const giveStore = declare<void>("void SSL_CTX_set_cert_store(void *, void *)");
const lendStore = declare<void>("void SSL_CTX_set1_cert_store(void *, void *)");
const trust = declare("int X509_STORE_add_cert(void *, void *)");
const nameToClients = declare("int SSL_CTX_add_client_CA(void *, void *)");
const readCertificate = declare<Pointer | null>("void *PEM_read_bio_X509_AUX(void *, void *, void *, const char *)");
const readKey = declare<Pointer | null>("void *PEM_read_bio_PrivateKey(void *, void *, void *, const char *)");
const encodeCertificate = declare("int i2d_X509_bio(void *, void *)");
const freeCertificate = declare<void>("void X509_free(void *)");
const freeKey = declare<void>("void EVP_PKEY_free(void *)");
const versionOf = declare<string>("const char *SSL_get_version(void *)");
const verifyResultOf = declare("long SSL_get_verify_result(void *)");
const peerCertificateOf = declare<Pointer | null>("void *SSL_get0_peer_certificate(void *)");

export const BufferControl = { RESET: 1, PENDING: 10 } as const;
export const Reason = { WANT_READ: 2, WANT_WRITE: 3, ENDED: 6 } as const;
const Control = { MODE: 33, CACHE_MODE: 44, TICKET_KEYS: 59, CHAIN_CERT: 89, GROUPS: 92, MIN_VERSION: 123 } as const;
const Choice = { MADE: 0, REFUSED: 2 } as const;
const NEGOTIATED = 1;
const TLS_1_2 = 0x0303;
const RELEASE_BUFFERS = 0x10;
const SERVER_PREFERENCE = 1 << 22;
const NO_RENEGOTIATION = 1 << 30;
const VERIFY_PEER = 1;
const VERIFIED = 0;
/**
 * Between two slashes, a group for which the client has sent a key is taken. Left to itself, OpenSSL asks some clients for
 * another, which costs a round trip (RFC 8446 §4.1.4). One that is older than 3.5 refuses this list and keeps its own.
 */
const GROUPS = Buffer.from("?X25519MLKEM768/X25519:P-256:P-384:P-521:X448/ffdhe2048:ffdhe3072\0");

/** With the length in front, as in RFC 7301 §3.1. OpenSSL keeps their addresses. */
const PROTOCOLS = { dot: Uint8Array.from(Buffer.from("\x03dot")), doq: Uint8Array.from(Buffer.from("\x03doq")) };
const PROTOCOL_BYTES = 4;

const protocolChooser = koffi.register(
  (_session: Pointer, chosen: Pointer, length: Pointer, offered: Pointer, offeredLength: number, ours: Pointer) =>
    chooseProtocol(chosen, length, ours, PROTOCOL_BYTES, offered, offeredLength) === NEGOTIATED
      ? Choice.MADE
      : Choice.REFUSED,
  koffi.pointer(koffi.proto("int", ["void *", "void *", "void *", "void *", "unsigned int", "void *"])),
);
const acceptAnyIssuer = koffi.register(() => 1, koffi.pointer(koffi.proto("int", ["int", "void *"])));

/** Each use leaves it empty. */
const scratch = newBuffer(memoryMethod());
/** The authorities that Node trusts take 30 ms to read, so contexts share them. */
let usualAuthorities: Pointer | undefined;

export interface TlsClientSettings {
  /** In PEM form, our own first. */
  readonly cert?: string;
  readonly key?: string;
  /** The authorities for the peer's certificate. Undefined for those that Node trusts. */
  readonly ca: string | undefined;
}

export interface TlsServerSettings extends Required<TlsClientSettings> {
  /** Asks clients for a certificate, and takes any or none. */
  readonly requestCert: boolean;
  /** 80 random bytes. Servers that have the same resume each other's sessions. */
  readonly ticketKeys: Uint8Array;
}

/** What a handshake has shown. `isCertified` says that a trusted authority has issued the certificate. */
export interface TlsPeer {
  readonly certificate: X509Certificate | undefined;
  readonly isCertified: boolean;
  readonly tlsVersion: string;
}

/** It has the versions and ciphers that `node:tls` has. */
export function serverContext(method: Pointer, protocol: "dot" | "doq", settings: TlsServerSettings): Pointer {
  const context = contextFor(method, settings);
  control(context, Control.TICKET_KEYS, settings.ticketKeys.length, settings.ticketKeys);
  control(context, Control.GROUPS, 0, GROUPS);
  setSessionContext(context, protocol, protocol.length);
  setProtocolChooser(context, protocolChooser, addressOf(PROTOCOLS[protocol].buffer));
  if (settings.requestCert) askForCertificate(context, settings.ca, nameToClients);
  clearErrors();
  return context;
}

/** The handshake takes any certificate: whoever connects must judge it by `tlsPeerOf` before it sends anything. */
export function clientContext(method: Pointer, protocol: "dot" | "doq", settings: TlsClientSettings): Pointer {
  const context = contextFor(method, settings);
  offerProtocols(context, PROTOCOLS[protocol], PROTOCOL_BYTES);
  askForCertificate(context, settings.ca);
  clearErrors();
  return context;
}

export function tlsPeerOf(session: Pointer): TlsPeer {
  const [shown, tlsVersion] = [peerCertificateOf(session), versionOf(session)];
  if (shown === null) return { certificate: undefined, isCertified: false, tlsVersion };
  encodeCertificate(scratch, shown);
  const der = Buffer.alloc(controlBuffer(scratch, BufferControl.PENDING, 0, null));
  readBuffer(scratch, der, der.length);
  return { certificate: new X509Certificate(der), isCertified: verifyResultOf(session) === VERIFIED, tlsVersion };
}

function contextFor(method: Pointer, { cert, key }: TlsClientSettings): Pointer {
  const context = newContext(method);
  const ciphers = Object.groupBy(DEFAULT_CIPHERS.split(":"), (name) => (name.includes("TLS_") ? "new" : "old"));
  setOptions(context, SERVER_PREFERENCE | NO_RENEGOTIATION);
  control(context, Control.MODE, RELEASE_BUFFERS, null);
  control(context, Control.CACHE_MODE, 0, null);
  control(context, Control.MIN_VERSION, TLS_1_2, null);
  setCiphers(context, ciphers.old?.join(":") ?? "");
  if (ciphers.new) setSuites(context, ciphers.new.join(":"));
  if (cert === undefined || useIdentity(context, cert, key ?? "")) return context;
  freeContext(context);
  clearErrors();
  throw new Error("OpenSSL does not take the certificate or its key");
}

function useIdentity(context: Pointer, cert: string, key: string): boolean {
  const [own = null, ...issuers] = readPem(cert, readCertificate);
  const keys = readPem(key, readKey);
  const isUsable = own && keys[0] && useCertificate(context, own) === 1 && useKey(context, keys[0]) === 1;
  for (const issuer of issuers) control(context, Control.CHAIN_CERT, 1, issuer);
  for (const certificate of [own, ...issuers]) freeCertificate(certificate);
  for (const one of keys) freeKey(one);
  return Boolean(isUsable);
}

function askForCertificate(context: Pointer, ca: string | undefined, announce?: typeof nameToClients): void {
  setVerify(context, VERIFY_PEER, acceptAnyIssuer);
  if (ca === undefined) {
    usualAuthorities ??= storeOf(getCACertificates().join("\n"));
    lendStore(context, usualAuthorities);
  } else {
    const store = storeOf(ca, (authority) => announce?.(context, authority));
    giveStore(context, store);
  }
}

function storeOf(pem: string, each?: (authority: Pointer) => void): Pointer {
  const store = newStore();
  for (const authority of readPem(pem, readCertificate)) {
    trust(store, authority);
    each?.(authority);
    freeCertificate(authority);
  }
  return store;
}

function readPem(text: string, read: typeof readKey): Pointer[] {
  const bytes = Buffer.from(text);
  const found: Pointer[] = [];
  writeBuffer(scratch, bytes, bytes.length);
  // The empty passphrase keeps OpenSSL from asking for one at the terminal.
  for (let next = read(scratch, null, null, ""); next; next = read(scratch, null, null, "")) found.push(next);
  controlBuffer(scratch, BufferControl.RESET, 0, null);
  return found;
}
