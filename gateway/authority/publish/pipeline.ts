/** The edge as the commands see it: from a config and its zones, with no gateway running. */

import { setTimeout as pause } from "node:timers/promises";
import { hasAliasRecords } from "../../../engine/image/alias-owners.ts";
import { canonicalText } from "../../../engine/name.ts";
import { InputError, isError } from "../../../engine/problem.ts";
import type { Config, ZoneConfig } from "../../../schema/config/config.ts";
import { whyWithheld } from "../../../schema/edge/eligibility.ts";
import { EdgeClient, EdgeError } from "../../client/edge/client.ts";
import { edgeTarget, publisherId } from "../../client/edge/target.ts";
import { loadConfig } from "../../platform/config/load.ts";
import { printProblems } from "../../platform/log/log.ts";
import { listZones } from "../provider/list-zones.ts";
import { type DesiredState, desiredState, type LocalZone } from "./desired-state.ts";
import type { Reconciled } from "./reconcile.ts";

/** The first is just over the second that KV wants between two writes of one key. */
const RETRY_PAUSES_MS = [1100, 2200, 4400];
const ROUTING_MINUTES = 3;

export interface Pipeline {
  readonly config: Config;
  readonly publisher: string;
  readonly client: EdgeClient;
}

export function openPipeline(configPath: string, { quiet = false } = {}): Pipeline {
  const { config, problems } = loadConfig(configPath);
  printProblems(quiet ? problems.filter(isError) : problems);
  if (!config) throw new InputError({ cause: `${configPath} has errors`, fix: "mend them and try again" });
  let client: EdgeClient | undefined;
  return {
    config,
    publisher: publisherId(config, configPath),
    // Made on use, since a plan needs no publish token.
    get client() {
      client ??= new EdgeClient(edgeTarget(config));
      return client;
    },
  };
}

/** `broken` counts the zones that failed to load. They keep the version that the edge has. */
export async function compileDesiredState({
  config,
  publisher,
}: Pipeline): Promise<{ desired: DesiredState; broken: number }> {
  const listing = await listZones(config);
  printProblems(listing.problems);
  let broken = listing.problems.filter(isError).length;
  const zones = listing.zones.map(({ config: zoneConfig, original, compile }): LocalZone => {
    if (whyWithheld(zoneConfig, config)) return { config: zoneConfig, contents: undefined };
    const name = canonicalText(zoneConfig.domain);
    const leave = (need: string): LocalZone => {
      printProblems([
        { severity: "notice", cause: `${name} is left as it is, since ${need}`, fix: "`sheetbend serve` publishes it" },
      ]);
      return { config: zoneConfig, contents: undefined };
    };
    const need = needOfGateway(original ?? zoneConfig);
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
  return { desired: { ...desiredState(config, publisher, zones), complete: listing.complete }, broken };
}

/** Why the zone's file is not what a gateway would serve. */
function needOfGateway(zone: ZoneConfig): string | undefined {
  if (zone.master.length > 0) return "it is transferred from a primary";
  if (zone["dnssec-signing"]) return "the gateway signs it";
  if (zone["zonemd-generate"] !== "none") return "the gateway writes its ZONEMD";
  return undefined;
}

/** Runs `work` again after a fault that may pass. What an earlier attempt sent is not sent twice. */
export async function withRetries<T>(work: () => Promise<T>): Promise<T> {
  const patiently = () => onceRouted(work, (error) => error.isNotRouted);
  for (const milliseconds of RETRY_PAUSES_MS) {
    try {
      return await patiently();
    } catch (error) {
      if (!(error instanceof EdgeError && error.mayPass)) throw error;
      printProblems([{ severity: "warning", cause: error.cause, fix: "trying again" }]);
      await pause(milliseconds);
    }
  }
  return patiently();
}

/** Runs `work` until the Worker can be reached. `isTooSoon` tells the faults that time will mend. */
export async function onceRouted<T>(work: () => Promise<T>, isTooSoon: (error: EdgeError) => boolean): Promise<T> {
  const end = Date.now() + ROUTING_MINUTES * 60_000;
  for (let attempt = 0; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof EdgeError && isTooSoon(error))) throw error;
      if (Date.now() >= end) {
        const cause = `after ${ROUTING_MINUTES} minutes, ${error.cause}`;
        throw new InputError({ cause, fix: "check that edge.url is the Worker's address, and try again" });
      }
      const fix = `a new Worker or workers.dev name can take minutes to answer, so waiting up to ${ROUTING_MINUTES}`;
      if (attempt === 0) printProblems([{ severity: "notice", cause: error.cause, fix }]);
      await pause(Math.min(500 * 2 ** attempt, 5000));
    }
  }
}

export function reportHeld(held: Reconciled["held"]): void {
  for (const [name, { cause, fix }] of held)
    printProblems([{ severity: "error", cause: `${name} is held back: ${cause}`, fix }]);
}
