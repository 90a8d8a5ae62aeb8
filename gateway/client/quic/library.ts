import { InputError } from "../../../engine/problem.ts";

/** RFC 9250 §4.3. */
export const DoqError = { NONE: 0, INTERNAL: 1, PROTOCOL: 2, CANCELLED: 3, EXCESSIVE_LOAD: 4 } as const;

/** Room for a transfer's bursts. The kernel caps it at net.core.rmem_max. */
export const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024;

export async function loadQuic(): Promise<typeof import("../../platform/quic/endpoint.ts")> {
  return import("../../platform/quic/endpoint.ts").catch(() => {
    throw new InputError({
      cause: `DNS over QUIC needs the QUIC of OpenSSL 3.5, which this Node (OpenSSL ${process.versions.openssl}) does not offer`,
      fix: "install Node 24.5 or later from nodejs.org, or run npm install with optional dependencies",
    });
  });
}
