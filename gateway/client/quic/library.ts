import type * as Library from "@currentspace/http3";
import { InputError } from "../../../engine/problem.ts";
import { errorCode } from "../../platform/system-error.ts";

/** RFC 9250 §4.3. */
export const DoqError = { NONE: 0, INTERNAL: 1, PROTOCOL: 2, CANCELLED: 3, EXCESSIVE_LOAD: 4 } as const;

/** What both ends give the library. Its other mode needs io_uring, which many containers refuse. */
export const DOQ = { alpn: ["doq"], runtimeMode: "portable" } satisfies Library.QuicConnectOptions;

/** It is large, and few use it, so it is not installed with Sheetbend. */
export async function loadQuic(): Promise<typeof Library> {
  try {
    return await import("@currentspace/http3");
  } catch (error) {
    if (errorCode(error) !== "ERR_MODULE_NOT_FOUND") throw error;
    const fix = 'run "npm install @currentspace/http3@0.9" where Sheetbend is installed';
    throw new InputError({ cause: "DNS over QUIC needs a package that is not installed", fix });
  }
}
