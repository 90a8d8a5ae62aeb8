import { createHash } from "node:crypto";
import { checkApexKeys } from "../../engine/checks/apex-keys.ts";
import { checkDelegations } from "../../engine/checks/delegations.ts";
import { dnssecFaults } from "../../engine/checks/dnssec.ts";
import { type Finding, finding } from "../../engine/checks/finding.ts";
import { SignatureCheck } from "../../engine/checks/signatures.ts";
import { zonemdFault } from "../../engine/dnssec/zonemd.ts";
import type { Zone } from "../../engine/image/zone.ts";
import type { Problem } from "../../engine/problem.ts";
import { Type } from "../../engine/protocol.ts";
import { dsMatches } from "./dnssec/ds.ts";
import { verifierFor } from "./dnssec/public-key.ts";

/** "warn" looks only if the zone has such records, and "require" makes their absence or a fault an error. */
type Strictness = "off" | "warn" | "require";

export interface ExtraChecks {
  /** When the signatures must be valid, in Unix seconds. */
  readonly now: number;
  readonly dnssec: Strictness;
  readonly zonemd: Strictness;
  /** Every finding is an error, as for kzonecheck. */
  readonly strict?: boolean;
}

type Graded = Finding & Pick<Problem, "severity">;

/** The checks beyond the mandatory ones. `limit` bounds the findings of each kind. */
export function extraFindings(zone: Zone, { now, dnssec, zonemd, strict }: ExtraChecks, limit: number): Graded[] {
  const { origin } = zone;
  const graded = (strictness: Strictness, has: boolean, look: () => Finding[]): Graded[] => {
    const faults = strictness === "require" || (strictness === "warn" && has) ? look() : [];
    return faults.map((fault) => ({ ...fault, severity: strict || strictness === "require" ? "error" : "warning" }));
  };
  const warnings = [
    ...checkDelegations(zone).take(limit),
    ...checkApexKeys(zone, { verifierFor, dsMatches }).take(limit),
  ];
  const isSigned = zone.names.get(origin)?.rrsets.some(({ type }) => type === Type.RRSIG) === true;
  return [
    ...warnings.map((warning): Graded => ({ ...warning, severity: strict ? "error" : "warning" })),
    ...graded(dnssec, isSigned, () => dnssecFaults(zone, new SignatureCheck(zone, now, verifierFor), limit)),
    ...graded(zonemd, zone.rrset(origin, Type.ZONEMD) !== undefined, () => {
      const fault = zonemdFault(zone, createHash);
      return fault === undefined ? [] : [finding(origin, Type.ZONEMD, fault, "compute the digest again")];
    }),
  ];
}
