// Another DNS server: how to reach it, and the ways in which asking it fails.

import type { X509Certificate } from "node:crypto";
import type { ConnectionOptions } from "node:tls";
import { InputError, messageOf } from "../../engine/problem.ts";

export interface SocketServer {
  readonly transport: "udp" | "tcp" | "tls" | "quic";
  /** An address, or a name for the system's resolver. */
  readonly host: string;
  readonly port: number;
  readonly tls?: TlsSettings;
  /** Over plain TCP, the first message goes with the SYN. */
  readonly fastOpen?: boolean;
}

export interface DohServer {
  readonly transport: "https";
  /** With "http:" there is no TLS, as for a local Worker. */
  readonly url: URL;
  readonly tls?: TlsSettings;
}

export type Server = SocketServer | DohServer;

/** Without these, the certificate must be for the host and come from an authority that Node trusts. */
export type TlsSettings = Pick<
  ConnectionOptions,
  "ca" | "cert" | "key" | "servername" | "minVersion" | "checkServerIdentity" | "rejectUnauthorized"
> & {
  /** Judges the certificate by its key (RFC 7858 §4.2), in place of any authority. */
  readonly trusts?: (certificate: X509Certificate | undefined) => boolean;
};

export interface ClientOptions {
  readonly timeoutMs: number;
  /** The address to send from. */
  readonly source?: string;
  /** Ends the work and frees its socket. The promise is rejected with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** Requests to a server, one after another, of which each may have several replies. */
export interface MessageConnection {
  send(message: Uint8Array): Promise<void>;
  /** Undefined once no more will come. */
  receive(timeoutMs?: number): Promise<Uint8Array | undefined>;
  close(): void;
}

/** The message names the server and the cause, ready for a log. */
export class ExchangeError extends Error {
  readonly kind: "timeout" | "network" | "bad reply";

  constructor(server: Server, kind: ExchangeError["kind"], cause: string) {
    super(`${formatServer(server)}: ${cause}`);
    this.name = "ExchangeError";
    this.kind = kind;
  }
}

/** Of a URL only the origin is shown, since the rest may hold a secret. */
export function formatServer(server: Server): string {
  if (server.transport === "https") return server.url.origin;
  return `${server.host}@${server.port} (${server.transport.toUpperCase()})`;
}

const PLAIN_CAUSES: Record<string, string> = {
  ECONNREFUSED: "connection refused",
  ECONNRESET: "connection reset",
  EPIPE: "connection reset",
  EHOSTUNREACH: "the host cannot be reached",
  ENETUNREACH: "the network cannot be reached",
  EADDRNOTAVAIL: "the source address is not on this machine",
  ENOTFOUND: "the host name is unknown",
  EAI_AGAIN: "the host name could not be looked up",
};

export function networkError(server: Server, error: unknown): ExchangeError {
  if (error instanceof ExchangeError) return error;
  if (error instanceof InputError) return new ExchangeError(server, "network", error.message);
  // OpenSSL's errors have a short `reason` beside a message full of its own file names.
  const { code = "", reason } = error as { code?: string; reason?: string };
  // After a semicolon, Node advises flags of its own.
  const [cause] = (PLAIN_CAUSES[code] ?? reason ?? messageOf(error)).split("; ");
  return new ExchangeError(server, "network", cause);
}

export function timeoutError(server: Server, awaited: string, timeoutMs: number): ExchangeError {
  return new ExchangeError(server, "timeout", `no ${awaited} within ${timeoutMs / 1000} s`);
}
