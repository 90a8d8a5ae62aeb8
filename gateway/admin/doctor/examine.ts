import { canonicalText } from "../../../engine/name.ts";
import type { Config } from "../../../schema/config/config.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { compileZoneFile } from "../../zone/zone-file.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { openResolvers, secretFiles, unsafePermissions } from "./exposure.ts";
import { errorsIn, type Finding } from "./finding.ts";
import { mirrorFindings, relayFindings } from "./mirrors.ts";
import { edgeFindings, parentFindings, secondaryFindings, upstreamFindings } from "./peers.ts";
import { examineRecords } from "./zones.ts";

/** Everything that is wrong with a running gateway, the errors first. */
export async function examine(gateway: RunningGateway): Promise<Finding[]> {
  const findings = [
    ...examineConfig(gateway.config, gateway.configPath),
    ...edgeFindings(gateway),
    ...mirrorFindings(gateway),
    ...upstreamFindings(gateway),
  ];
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
  return [
    ...openResolvers(config),
    ...relayFindings(config),
    ...secretFiles(config, configPath).flatMap((file) => unsafePermissions(...file)),
  ];
}

async function examineZone(gateway: RunningGateway, zone: ManagedZone): Promise<Finding[]> {
  const { config, contents } = zone;
  const heldBack = gateway.keys.whyHeldBack(zone);
  if (heldBack) return [{ severity: "error", cause: heldBack.cause, fix: heldBack.fix }];
  if (contents === undefined) return loadFindings(zone);
  const keyFiles = gateway.keys.keyFiles(zone).flatMap((path) => unsafePermissions(path, "a private key"));
  return [...loadFindings(zone), ...keyFiles, ...(await examineRecords(config, contents, gateway.clock.now()))];
}

function loadFindings({ config, contents, loadErrors = [] }: ManagedZone): Finding[] {
  const isSecondary = config.master.length > 0;
  // A secondary's file is only a copy, for the next transfer to replace.
  const errors = isSecondary ? [] : errorsIn(loadErrors);
  if (contents !== undefined) {
    const state = `not loaded again, so serial ${contents.serial} is still served`;
    return errors.map((error) => ({ ...error, severity: "warning", cause: `${state}: ${error.cause}` }));
  }
  const state = "the zone is not loaded, and is answered with SERVFAIL";
  if (errors.length > 0) return errors.map((error) => ({ ...error, cause: `${state}: ${error.cause}` }));
  if (config.isMirrored)
    return [
      { severity: "error", cause: state, fix: "see that its publisher has loaded it, and that the edge is reached" },
    ];
  return [{ severity: "error", cause: state, fix: `see the log for why${isSecondary ? " no primary gave it" : ""}` }];
}

function about(zone: string, findings: Finding[]): Finding[] {
  return findings.map((finding) => ({ ...finding, zone }));
}

function errorsFirst(findings: Finding[]): Finding[] {
  const order = ["error", "warning", "notice"];
  return findings.toSorted((a, b) => order.indexOf(a.severity) - order.indexOf(b.severity));
}
