// Whether the parents, the secondaries and the edge agree with the gateway.

import { messageOf } from "../../../engine/problem.ts";
import { Rcode } from "../../../engine/protocol.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import type { Remote } from "../../../schema/config/config.ts";
import { isCatalog } from "../../../schema/config/options/catalogs.ts";
import { whyWithheld } from "../../../schema/edge/eligibility.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { askSerial } from "../operations/serials.ts";
import { type Finding, roughly } from "./finding.ts";

/** A publish that fails is retried within this time. */
const EDGE_LAG_SECONDS = 60;

export function edgeFindings({ edge, zones, config }: RunningGateway): Finding[] {
  const status = edge.status();
  if (status === undefined) return [];
  if (status.error) {
    return [{ severity: "error", cause: `publishing fails: ${status.error}`, fix: "it is retried every minute" }];
  }
  return [...zones].flatMap(({ name: zone, config: zoneConfig, contents }): Finding[] => {
    const at = status.zones.get(zone);
    if (!at || !contents || whyWithheld(zoneConfig, config) || (!at.reason && at.lag < EDGE_LAG_SECONDS)) return [];
    const cause = `the edge has serial ${at.serial ?? "none"} and we have ${contents.serial}: ${at.reason ?? `it is ${roughly(at.lag)} behind`}`;
    return [{ severity: "warning", zone, cause, fix: "run `sheetbend plan` to see what holds it back" }];
  });
}

export function upstreamFindings({ resolvers }: RunningGateway): Finding[] {
  return resolvers
    .status()
    .filter(({ up }) => !up)
    .map(({ resolver, server, lastError = "" }) => ({
      severity: "warning",
      cause: `upstream ${server} of resolver ${resolver} is down: ${lastError.replace(`${server}: `, "")}`,
      fix: "check that it runs and can be reached; it is probed, and used again once it answers",
    }));
}

/** The secondaries are the remotes that a zone notifies. Each is asked on its own line, and given up at a failure. */
export async function secondaryFindings(gateway: RunningGateway): Promise<Finding[]> {
  const pairs = [...gateway.zones].flatMap((zone) => zone.config.notify.map((remote) => ({ zone, remote })));
  const lines = Map.groupBy(pairs, ({ remote }) => remote.id).entries();
  const asked = lines.map(async ([id, line]) => {
    const findings: Finding[] = [];
    try {
      for (const { zone, remote } of line) findings.push(...(await compareSerials(gateway, zone, remote)));
    } catch (error) {
      const cause = `secondary ${id} cannot be asked: ${messageOf(error)}`;
      findings.push({ severity: "warning", cause, fix: "check that it runs, and that it takes TCP from here" });
    }
    return findings;
  });
  return (await Promise.all(asked)).flat();
}

/** A parent that fails is not asked about other zones, since each would wait as long. */
export async function parentFindings({ zones, keys }: RunningGateway): Promise<Finding[]> {
  const findings: Finding[] = [];
  const failed = new Set<string>();
  for (const { zone, parents } of [...zones].map((zone) => ({ zone, parents: parentsOf(zone) }))) {
    if (parents.every(({ id }) => failed.has(id))) continue;
    for (const { parent, ds, error } of await keys.parentDs(zone)) {
      const report = (finding: Finding): number => findings.push({ ...finding, zone: zone.name });
      if (error !== undefined && !failed.has(parent)) {
        failed.add(parent);
        report({ severity: "warning", cause: `parent ${parent} cannot be asked: ${error}`, fix: "check its address" });
      }
      // RFC 4035 §5.2: one DS that matches is enough.
      const isBogus = !ds.some(({ matches }) => matches);
      for (const { tag } of ds.filter(({ matches }) => !matches)) {
        report({
          severity: isBogus ? "error" : "warning",
          cause: `parent ${parent} has a DS with tag ${tag} that matches no key${isBogus ? ", so the zone does not validate" : ""}`,
          fix: isBogus ? "give the registrar the DS from `sheetbend keys ZONE ds`" : "have the registrar remove it",
        });
      }
    }
  }
  return findings;
}

function parentsOf({ config }: ManagedZone): readonly Remote[] {
  return (config["dnssec-signing"] && config["dnssec-policy"]["ksk-submission"]?.parent) || [];
}

async function compareSerials(gateway: RunningGateway, zone: ManagedZone, remote: Remote): Promise<Finding[]> {
  const ours = zone.contents?.serial;
  if (ours === undefined) return [];
  const { rcode, serial: theirs, without } = await askSerial(gateway, zone, remote);
  // A secondary shows a catalog only to those who may transfer it from there.
  if (isCatalog(zone.config) && rcode === Rcode.REFUSED) return [];
  if (theirs !== undefined && !isLaterSerial(ours, theirs)) return [];
  const cause = `secondary ${remote.id} ${theirs === undefined ? without : `has serial ${theirs}`} and we have ${ours}`;
  const fix = "run zone-notify, and see both logs for a refused NOTIFY or transfer";
  return [{ severity: "warning", zone: zone.name, cause, fix }];
}
