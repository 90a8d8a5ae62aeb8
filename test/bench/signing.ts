import { availableParallelism } from "node:os";
import { OPEN_ACL } from "../authority/update/updating.ts";
import type { NameServer, Setup } from "../support/name-server.ts";
import type { Workload } from "./workload.ts";

/** For us or Knot: sign the zone with P-256 and NSEC on all cores, and keep updates in the journal alone. */
export function signingSetup(workload: Workload, sections = ""): Setup {
  const config = `${sections}${OPEN_ACL}policy:
  - id: bench
    algorithm: ecdsap256sha256
    signing-threads: ${availableParallelism()}
zone:
  - domain: ${workload.origin}
    acl: local
    dnssec-signing: on
    dnssec-policy: bench
    zonefile-sync: 1d
    journal-max-usage: 2G
`;
  return { config, zones: { [workload.origin]: workload.zoneText() } };
}

/** Starts the server, and gives the seconds until it answers from the signed zone. */
export async function secondsToSign(server: NameServer, workload: Workload): Promise<number> {
  const started = performance.now();
  server.spawn();
  // Each wait gives up after 40 seconds, and a million records take longer.
  for (let waitsLeft = Math.ceil(workload.records / 100_000); ; waitsLeft--) {
    try {
      await server.waitForZone(workload.origin);
      break;
    } catch (error) {
      if (waitsLeft === 0) throw error;
    }
  }
  const seconds = (performance.now() - started) / 1000;
  await workload.check((question) => server.ask(question, { dnssec: true }), { count: 100, signed: true });
  return seconds;
}
