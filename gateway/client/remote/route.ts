import type { X509Certificate } from "node:crypto";
import { equalBytes } from "../../../engine/bytes.ts";
import type { Config, Endpoint, Remote } from "../../../schema/config/config.ts";
import { readPem } from "../../platform/files/read.ts";
import { authoritiesOf, identityIfAny, pinOf } from "../../platform/tls/identity.ts";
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
    "cert-hostname": [],
    "ca-file": undefined,
    "block-notify-after-transfer": false,
    "no-edns": false,
    "automatic-acl": true,
  };
}

/** One for each address, in order. Certificate files are read each time, so a renewed one needs no reload. */
export function routesTo(remote: Remote, config: Config, fastOpen = config.server["tcp-fastopen"]): Route[] {
  const tls = remote.tls || remote.quic ? tlsSettings(remote, config) : undefined;
  return remote.address.map(({ host, port }, index) => {
    const sources = remote.via.filter((via) => via.host.includes(":") === host.includes(":"));
    return {
      server: { transport: remote.quic ? "quic" : tls ? "tls" : "tcp", host, port, tls, fastOpen },
      source: (sources[index] ?? sources.at(-1))?.host,
    };
  });
}

function tlsSettings(remote: Remote, config: Config): TlsSettings {
  const { "cert-key": pins, "cert-hostname": names, "ca-file": caFile } = remote;
  const checkServerIdentity: TlsSettings["checkServerIdentity"] = (_, certificate) => {
    const faults = names.map((name) => process.getBuiltinModule("node:tls").checkServerIdentity(name, certificate));
    return faults.every(Boolean) ? faults[0] : undefined;
  };
  return {
    // RFC 9103 §7.2.
    minVersion: "TLSv1.3",
    servername: names[0],
    ...(names.length > 1 && { checkServerIdentity }),
    ca: caFile ? readPem("remote.ca-file", caFile) : authoritiesOf(config),
    trusts: pins.length > 0 ? (certificate) => isPinned(certificate, pins) : undefined,
    // RFC 9103 §9.3.3: a primary may ask who we are.
    ...identityIfAny(config),
  };
}

/** RFC 7858 §4.2: a pin is the SHA-256 of the certificate's public key. */
export function isPinned(certificate: X509Certificate | undefined, pins: readonly Uint8Array[]): boolean {
  if (certificate === undefined) return false;
  const pin = pinOf(certificate.publicKey);
  return pins.some((listed) => equalBytes(listed, pin));
}
