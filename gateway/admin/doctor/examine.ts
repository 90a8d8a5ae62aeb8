import { canonicalText } from "../../../engine/name.ts";
import type { Config } from "../../../schema/config/config.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { compileZoneFile } from "../../zone/zone-file.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { openResolvers, secretFiles, unsafePermissions } from "./exposure.ts";
import { errorsIn, type Finding } from "./finding.ts";
import { edgeFindings, parentFindings, secondaryFindings } from "./peers.ts";
import { examineRecords } from "./zones.ts";

/** Everything that is wrong with a running gateway, the errors first. */
export async function examine(gateway: RunningGateway): Promise<Finding[]> {
  const findings = [...examineConfig(gateway.config, gateway.configPath), ...edgeFindings(gateway)];
  for (const zone of [...gateway.zones]) findings.push(...about(zone.name, await examineZone(gateway, zone)));
  const asked = await Promise.all([parentFindings(gateway), secondaryFindings(gateway)]);
  return errorsFirst([...findings, ...asked.flat()]);
}

/** As much as the files show, for when no gateway runs. */
export async function examineFiles(config: Config, configPath: string, now: number): Promise<Finding[]> {
  const findings = examineConfig(config, configPath);
  for (const zoneConfig of config.zone.values()) {
    // Such a zone need not have a file, and what it has may be older than the journal.
    if (zoneConfig.master.length > 0 || zoneConfig["catalog-role"] === "generate") continue;
    const { zone, problems } = compileZoneFile(zoneConfig.file, zoneConfig.domain);
    const found = zone ? await examineRecords(zoneConfig, zone, now) : errorsIn(problems);
    findings.push(...about(canonicalText(zoneConfig.domain), found));
  }
  return errorsFirst(findings);
}

function examineConfig(config: Config, configPath: string): Finding[] {
  return [...openResolvers(config), ...secretFiles(config, configPath).flatMap((file) => unsafePermissions(...file))];
}

async function examineZone(gateway: RunningGateway, zone: ManagedZone): Promise<Finding[]> {
  const { config, contents } = zone;
  const heldBack = gateway.keys.whyHeldBack(zone);
  if (heldBack) return [{ severity: "error", cause: heldBack.cause, fix: heldBack.fix }];
  if (contents === undefined) {
    const fix =
      config.master.length > 0 ? "see the log for why no primary gave it" : "run `sheetbend check` on its file";
    return [{ severity: "error", cause: "the zone is not loaded, and is answered with SERVFAIL", fix }];
  }
  const keyFiles = gateway.keys.keyFiles(zone).flatMap((path) => unsafePermissions(path, "a private key"));
  return [...keyFiles, ...(await examineRecords(config, contents, gateway.clock.now()))];
}

function about(zone: string, findings: Finding[]): Finding[] {
  return findings.map((finding) => ({ ...finding, zone }));
}

function errorsFirst(findings: Finding[]): Finding[] {
  return findings.toSorted((a, b) => Number(b.severity === "error") - Number(a.severity === "error"));
}
