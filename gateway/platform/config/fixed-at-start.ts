import { isDeepStrictEqual } from "node:util";
import type { Config } from "../../../schema/config/config.ts";

export type FixedPart = Pick<Config, "server" | "xdp" | "control" | "database">;
type Names = { readonly [Section in keyof FixedPart]: readonly (keyof Config[Section] & string)[] };

const FIXED: Names = {
  server: [
    "listen",
    "listen-tls",
    "listen-https",
    "listen-quic",
    "udp-workers",
    "tcp-workers",
    "tcp-reuseport",
    "socket-affinity",
    "background-workers",
    "user",
  ],
  xdp: ["listen", "udp", "tcp", "route-check", "ring-size", "zero-copy", "busypoll-budget", "busypoll-timeout"],
  control: ["listen-http"],
  database: ["journal-db", "journal-db-mode", "timer-db", "kasp-db"],
};

/** A line for each option that a reload cannot change, and that `wanted` has otherwise than the start had. */
export function needsOfRestart(started: FixedPart, wanted: FixedPart): string[] {
  return (Object.keys(FIXED) as (keyof Names)[]).flatMap((section) => {
    const effect =
      section === "database" ? "changes at the next start" : "has changed; restart the server for that to take effect";
    return FIXED[section]
      .filter((name) => !isDeepStrictEqual(Reflect.get(started[section], name), Reflect.get(wanted[section], name)))
      .map((name) => `${section}.${name} ${effect}`);
  });
}

/** All that `needsOfRestart` looks at, so that the zones of an old config need not be kept. */
export function fixedPartOf({ server, xdp, control, database }: Config): FixedPart {
  return { server, xdp, control, database };
}
