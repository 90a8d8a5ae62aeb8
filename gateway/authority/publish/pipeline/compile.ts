import { hasAliasRecords } from "../../../../engine/image/alias-owners.ts";
import { canonicalText } from "../../../../engine/name.ts";
import { isError } from "../../../../engine/problem.ts";
import type { ZoneConfig } from "../../../../schema/config/config.ts";
import { isDerived } from "../../../../schema/config/options/derived.ts";
import { whyWithheld } from "../../../../schema/edge/eligibility.ts";
import { printProblems } from "../../../platform/log/log.ts";
import { loadBlocklist } from "../../../zone/blocklist-job.ts";
import { listZones } from "../../provider/list-zones.ts";
import type { DesiredState, LocalZone } from "../desired-state.ts";
import { desiredState } from "../desired-state.ts";
import { desiredForwarding } from "../forwarding.ts";
import type { Pipeline } from "./open.ts";

const SIGNED = "it is signed, and SHEETBEND_SIGNING_KEY is not set";

export interface Compiled {
  /** The zones as their sources have them: not yet signed, and with their own serials. */
  readonly desired: DesiredState;
  readonly configs: ReadonlyMap<string, ZoneConfig>;
  /** Counts the zones and blocklists that failed to load. They keep the version that the edge has. */
  readonly broken: number;
  /** By zone, why it is left to a gateway. */
  readonly left: ReadonlyMap<string, string>;
}

export async function compileDesiredState({ config, publisher }: Pipeline, canSign = false): Promise<Compiled> {
  const listing = await listZones(config);
  printProblems(listing.problems);
  let broken = listing.problems.filter(isError).length;
  const left = new Map<string, string>();
  const configs = new Map<string, ZoneConfig>();
  const zones = listing.zones.map(({ config: zoneConfig, original, compile }): LocalZone => {
    if (whyWithheld(zoneConfig, config)) return { config: zoneConfig, contents: undefined };
    const name = canonicalText(zoneConfig.domain);
    configs.set(name, zoneConfig);
    const leave = (need: string): LocalZone => {
      left.set(name, need);
      return { config: zoneConfig, contents: undefined };
    };
    const need = needOfGateway(original ?? zoneConfig, canSign);
    if (need) return leave(need);
    const { zone, problems } = compile();
    printProblems(problems);
    if (zone && hasAliasRecords(zone)) return leave("the gateway resolves its ALIAS records");
    if (!zone) {
      broken++;
      printProblems([
        { severity: "error", cause: `${name} did not load`, fix: "the edge keeps what it has of it until it does" },
      ]);
    }
    return { config: zoneConfig, contents: zone };
  });
  const forwarding = desiredForwarding(config, ({ file }) => {
    const { list, problem } = loadBlocklist(file);
    printProblems(problem ? [problem] : []);
    if (!list) broken++;
    return list;
  });
  const desired = { ...desiredState(config, publisher, zones), complete: listing.complete, forwarding };
  return { desired, configs, broken, left };
}

/** Why the zone's file is not what a gateway would serve. */
function needOfGateway(zone: ZoneConfig, canSign: boolean): string | undefined {
  if (zone.master.length > 0) return "it is transferred from a primary";
  if (isDerived(zone)) return "the gateway derives it from other zones";
  if (zone["external-validation"]) return "its changes wait for external validation";
  if (!zone["dnssec-signing"]) return undefined;
  if (zone["dnssec-policy"]["offline-ksk"]) return "its KSK is offline";
  return canSign ? undefined : SIGNED;
}
