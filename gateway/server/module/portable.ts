import { formatAddress } from "../../../engine/address.ts";
import type { DnserrSpec } from "../../../engine/modules/dnserr.ts";
import type { PortableSpec } from "../../../engine/modules/portable.ts";
import type { ModuleSpec } from "../../../engine/modules/spec.ts";
import type { SynthrecordSpec } from "../../../engine/modules/synthrecord.ts";
import { canonicalText, isAtOrBelow, parseName } from "../../../engine/name.ts";
import type { Config, ZoneConfig } from "../../../schema/config/config.ts";
import { type ModuleUse, moduleName } from "../../../schema/config/options/modules.ts";
import { globalModules } from "../../../schema/config/rules/modules.ts";
import { whyWithheld } from "../../../schema/edge/eligibility.ts";
import { readGeoipFile } from "./geoip/file.ts";
import type { OptionsOf } from "./running.ts";

export type SpecOf = (use: ModuleUse) => ModuleSpec | undefined;

/** A zone's module settings lie in its directory entry, which every isolate that serves it must read. */
const MAX_EDGE_MODULE_BYTES = 256 * 1024;

export function synthrecordSpec(options: OptionsOf<"mod-synthrecord">): SynthrecordSpec {
  const { prefix, origin, ttl, network, "reverse-short": short } = options;
  const networks = network.map(({ first, last }) => [formatAddress(first), formatAddress(last)]);
  return { name: "mod-synthrecord", prefix, ...(origin && { origin: canonicalText(origin) }), ttl, networks, short };
}

export function reportChannelSpec({ "report-channel": channel }: OptionsOf<"mod-dnserr">): DnserrSpec {
  return { name: "mod-dnserr", ...(channel && { channel: canonicalText(channel) }) };
}

/** For where no gateway runs. Each file is read once, and a bad one throws InputError. */
export function specsFromFiles(): SpecOf {
  const read = new Map<string, ModuleSpec>();
  return (use) => {
    if (use.name === "mod-synthrecord") return synthrecordSpec(use.options);
    if (use.name === "mod-whoami") return { name: use.name };
    if (use.name === "mod-authsignal") return { name: use.name };
    if (use.name === "mod-dnserr") return reportChannelSpec(use.options);
    if (use.name !== "mod-geoip") return undefined;
    const spec = read.get(moduleName(use)) ?? readGeoipFile(use.options);
    read.set(moduleName(use), spec);
    return spec;
  };
}

/** The modules that the edge runs for a zone, in order. Field by field, so that nothing leaves by accident. */
export function edgeModules(zone: ZoneConfig, config: Config, specOf: SpecOf): PortableSpec[] {
  return [...globalModules(config), ...zone.module].flatMap((use): PortableSpec[] => {
    const spec = specOf(use);
    if (spec?.name === "mod-synthrecord" || spec?.name === "mod-whoami" || spec?.name === "mod-authsignal")
      return [spec];
    if (use.name === "mod-dnserr") return [reportChannelSpec(use.options)];
    if (spec?.name !== "mod-geoip") return [];
    const { name, mode, ttl, keys } = spec;
    const names = spec.names.filter((listed) => mayMatch(listed.name, zone));
    return [{ name, mode, ttl, keys, names }];
  });
}

/** `whyWithheld`, and the one reason that shows only once the modules' files have been read. */
export function whyNotPublished(zone: ZoneConfig, config: Config, specOf: SpecOf): string | undefined {
  const reason = whyWithheld(zone, config);
  if (reason !== undefined) return reason;
  const fits = JSON.stringify(edgeModules(zone, config, specOf)).length <= MAX_EDGE_MODULE_BYTES;
  return fits ? undefined : `its modules' data is over ${MAX_EDGE_MODULE_BYTES / 1024} KiB`;
}

function mayMatch(name: string, { domain }: ZoneConfig): boolean {
  const isWildcardAbove = name.startsWith("*.") && isAtOrBelow(domain, parseName(name.slice(2) || "."));
  return isWildcardAbove || isAtOrBelow(parseName(name), domain);
}
