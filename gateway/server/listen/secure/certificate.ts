import { constants, randomBytes } from "node:crypto";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import { InputError, messageOf } from "../../../../engine/problem.ts";
import type { Config } from "../../../../schema/config/config.ts";
import type { Log } from "../../../platform/log/log.ts";
import { authoritiesOf, ownIdentity, ownPin } from "../../../platform/tls/identity.ts";
import type { TlsServerSettings } from "../../../platform/tls/openssl-context.ts";

const TICKET_KEY_BYTES = 80;

export function secureOptions(cert: string, key: string): SecureContextOptions & { cert: string; key: string } {
  // RFC 8310 §9 and RFC 9113 §9.2.
  return { cert, key, minVersion: "TLSv1.2", secureOptions: constants.SSL_OP_NO_RENEGOTIATION };
}

/** Throws as `readCertificate` does. */
export function readTlsSettings(config: Config): TlsServerSettings {
  const { cert, key } = readCertificate(config);
  // RFC 9103 §9.3.3: a secondary may prove itself with a certificate. The ACL judges it.
  const requestCert =
    config.server["ca-file"].length > 0 ||
    config.acl.values().some((rule) => rule["cert-key"].length + rule["cert-hostname"].length > 0) ||
    config.remote.values().some((remote) => remote["cert-key"].length > 0);
  return { cert, key, ca: authoritiesOf(config), requestCert, ticketKeys: randomBytes(TICKET_KEY_BYTES) };
}

/** Peers need the pin of a certificate that no authority vouches for. */
export function logOwnPin(config: Config, log: Log): void {
  if (!config.server["cert-file"]) log.info({}, `the certificate is self-signed, with cert-key ${ownPin(config)}`);
}

/** The certificate and key as they are on disk now, checked to work together. Throws InputError. */
export function readCertificate(config: Config): ReturnType<typeof secureOptions> {
  const { cert, key } = ownIdentity(config);
  const options = secureOptions(cert, key);
  try {
    createSecureContext(options);
    return options;
  } catch (error) {
    throw new InputError({
      cause: `server.cert-file and key-file cannot be used: ${(error as { reason?: string }).reason ?? messageOf(error)}`,
      fix: "give a PEM certificate chain and its own private key, without a passphrase",
    });
  }
}
