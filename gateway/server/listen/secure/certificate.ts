import { constants } from "node:crypto";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import { InputError, messageOf } from "../../../../engine/problem.ts";
import type { Config } from "../../../../schema/config/config.ts";
import { ownIdentity } from "../../../platform/tls/identity.ts";

/** The certificate and key as they are on disk now, checked to work together. Throws InputError. */
export function readCertificate(config: Config): SecureContextOptions {
  const options: SecureContextOptions = {
    ...ownIdentity(config),
    // RFC 8310 §9 and RFC 9113 §9.2.
    minVersion: "TLSv1.2",
    secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
  };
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
