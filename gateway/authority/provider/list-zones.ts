import { checkZone } from "../../../engine/checks/mandatory.ts";
import { Zone } from "../../../engine/image/zone.ts";
import { canonicalText } from "../../../engine/name.ts";
import { InputError, isError, messageOf, type Problem, problemOf } from "../../../engine/problem.ts";
import type { Config, ZoneConfig } from "../../../schema/config/config.ts";
import { plainRemote } from "../../client/remote/route.ts";
import { systemClock } from "../../platform/clock.ts";
import { formatEntry, Log } from "../../platform/log/log.ts";
import { Background } from "../../platform/threads/background.ts";
import { PluginService } from "../../server/plugin/service.ts";
import { type CompiledZoneFile, compileZoneFile, severityOf } from "../../zone/zone-file.ts";
import { ZoneSet } from "../../zone/zone-set.ts";
import { aliasConfig, job as copyUnder } from "./clone-job.ts";
import { listedConfig, openProvider } from "./open.ts";
import type { Reading } from "./provider.ts";

type Compiled = Pick<CompiledZoneFile, "zone" | "problems">;

interface ListedZone {
  readonly config: ZoneConfig;
  /** For an alias: the settings of the zone whose records it has. */
  readonly original?: ZoneConfig;
  compile(): Compiled;
}

interface ZoneListing {
  readonly zones: readonly ListedZone[];
  readonly problems: readonly Problem[];
  /** False when there may be zones that could not be listed. */
  readonly complete: boolean;
}

/** A config's zones, those of its providers and their aliases, with no gateway running. Rejects if a provider is down. */
export async function listZones(config: Config): Promise<ZoneListing> {
  const zones = new Map<string, ListedZone & { from: string }>();
  const problems: Problem[] = [];
  const add = (from: string, zone: ListedZone): void => {
    const name = canonicalText(zone.config.domain);
    const first = zones.get(name)?.from;
    if (first === undefined) return void zones.set(name, { ...zone, from });
    const cause = `${first} and ${from} both have ${name}, and ${first} is used`;
    problems.push({ severity: "warning", cause, fix: "remove one" });
  };
  for (const zone of config.zone.values()) add("the config", listedZone(zone, undefined));
  if (config.provider.size > 0) await listProviders(config, add, problems);
  for (const original of [...zones.values()]) {
    for (const domain of original.config.alias) {
      const alias = aliasConfig(original.config, domain);
      add("an alias", { config: alias, original: original.config, compile: () => compileAlias(original, alias) });
    }
  }
  const followsCatalog = config.zone.values().some((zone) => zone["catalog-role"] === "interpret");
  return { zones: [...zones.values()], problems, complete: !followsCatalog && !problems.some(isError) };
}

async function listProviders(
  config: Config,
  add: (from: string, zone: ListedZone) => void,
  problems: Problem[],
): Promise<void> {
  const log = new Log(systemClock, (entry) => process.stderr.write(formatEntry(entry)));
  const zones = new ZoneSet(log);
  const plugins = new PluginService({ config, clock: systemClock, log, zones });
  const background = new Background(1);
  try {
    await plugins.prepare();
    for (const entry of config.provider.values()) {
      // Only a running mirror knows its zones.
      if (entry.type === "edge") continue;
      const provider = openProvider(entry, { zones, plugins, background });
      const poll = await provider
        .poll(true)
        .finally(() => provider.close?.())
        .catch((error) => {
          const fix = error instanceof InputError ? error.fix : "mend it and try again";
          const cause = error instanceof InputError ? error.cause : messageOf(error);
          throw new InputError({ cause: `provider ${entry.id} cannot be read: ${cause}`, fix });
        });
      problems.push(...poll.problems);
      for (const { listing, reading } of poll.changed) {
        const master = listing.primary === undefined ? [] : [plainRemote(listing.primary, [])];
        add(`provider ${entry.id}`, listedZone({ ...listedConfig(listing, entry, config), master }, reading));
      }
    }
  } finally {
    await plugins.stop();
    await background.stop();
  }
}

function listedZone(config: ZoneConfig, reading: Reading | undefined): ListedZone {
  const semanticChecks = config["semantic-checks"];
  let compiled: Compiled | undefined;
  const compile = (): Compiled => {
    if (reading === undefined) return compileZoneFile(config.file, config.domain, { semanticChecks });
    const zone = reading.contents && Zone.fromShared(reading.contents);
    const fault = zone && checkZone(zone).find((finding) => severityOf(finding, semanticChecks) === "error");
    if (fault === undefined) return { zone, problems: [...reading.problems] };
    return { zone: undefined, problems: [...reading.problems, { ...fault, severity: "error" }] };
  };
  return { config, compile: () => (compiled ??= compile()) };
}

function compileAlias(original: ListedZone, { domain }: ZoneConfig): Compiled {
  const { zone } = original.compile();
  try {
    return { zone: zone && Zone.fromShared(copyUnder(zone.share(), domain)), problems: [] };
  } catch (error) {
    return { zone: undefined, problems: [problemOf(error)] };
  }
}
