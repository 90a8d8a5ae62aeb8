import { hash, type X509Certificate } from "node:crypto";
import { equalBytes } from "../../../engine/bytes.ts";
import type { Config, Endpoint, Remote } from "../../../schema/config/config.ts";
import { readPem } from "../../platform/files/read.ts";
import type { SocketServer, TlsSettings } from "../server.ts";

/** One way to a remote. */
export interface Route {
  readonly server: SocketServer;
  readonly source: string | undefined;
}

/** A remote that the config does not list. */
export function plainRemote(id: string, address: readonly Endpoint[]): Remote {
  return {
    id,
    tls: false,
    quic: false,
    address,
    via: [],
    key: undefined,
    "cert-key": [],
    "cert-hostname": undefined,
    "ca-file": undefined,
    "block-notify-after-transfer": false,
    "no-edns": false,
    "automatic-acl": true,
  };
}

/** One for each address, in order. Certificate files are read each time, so a renewed one needs no reload. */
export function routesTo(remote: Remote, own: Config["server"]): Route[] {
  const tls = remote.tls || remote.quic ? tlsSettings(remote, own) : undefined;
  return remote.address.map(({ host, port }) => ({
    server: { transport: remote.quic ? "quic" : tls ? "tls" : "tcp", host, port, tls },
    source: remote.via.find((via) => via.host.includes(":") === host.includes(":"))?.host,
  }));
}

function tlsSettings(remote: Remote, own: Config["server"]): TlsSettings {
  const pins = remote["cert-key"];
  const pem = (option: string, path: string | undefined): string | undefined => path && readPem(option, path);
  return {
    // RFC 9103 §7.2.
    minVersion: "TLSv1.3",
    servername: remote["cert-hostname"],
    ca: pem("remote.ca-file", remote["ca-file"]),
    trusts: pins.length > 0 ? (certificate) => isPinned(certificate, pins) : undefined,
    // RFC 9103 §9.3.3: a primary may ask who we are.
    cert: pem("server.cert-file", own["cert-file"]),
    key: pem("server.key-file", own["key-file"]),
  };
}

/** RFC 7858 §4.2: a pin is the SHA-256 of the certificate's public key. */
export function isPinned(certificate: X509Certificate | undefined, pins: readonly Uint8Array[]): boolean {
  if (certificate === undefined) return false;
  const pin = hash("sha256", certificate.publicKey.export({ type: "spki", format: "der" }), "buffer");
  return pins.some((listed) => equalBytes(listed, pin));
}
