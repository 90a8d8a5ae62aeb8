import { MAX_LABEL_LENGTH, MAX_NAME_LENGTH } from "../../../engine/name.ts";
import type { Config } from "../config.ts";
import type { Report } from "../declaration.ts";
import type { ModuleUse } from "../options/modules.ts";
import { moduleName } from "../options/modules.ts";

export function globalModules(config: Config): readonly ModuleUse[] {
  return config.template.get("default")?.["global-module"] ?? [];
}

/** By name. Zones that come later, from a provider or a catalog, take their modules from a template. */
export function modulesInUse(config: Config): Map<string, ModuleUse> {
  const ofZones = [...config.template.values(), ...config.zone.values()].flatMap(({ module }) => module);
  return new Map([...globalModules(config), ...ofZones].map((use) => [moduleName(use), use]));
}

export function checkModules(config: Config, report: Report): void {
  const signsOnline = (uses: readonly ModuleUse[]): boolean => uses.some(({ name }) => name === "mod-onlinesign");
  for (const entry of [...config.template.values(), ...config.zone.values()]) {
    if (!entry["dnssec-signing"] || !(signsOnline(entry.module) || signsOnline(globalModules(config)))) continue;
    report(entry, "module", { cause: "mod-onlinesign and dnssec-signing exclude each other", fix: "keep one" });
  }
  for (const template of config.template.values()) {
    if (template.id === "default" || template["global-module"].length === 0) continue;
    report(template, "global-module", {
      cause: "global-module only counts in the default template",
      fix: "move it there",
    });
  }
}

const IPV4_TEXT_LENGTH = 15;
const IPV6_TEXT_LENGTH = 39;

export function checkAnswerModules(config: Config, report: Report): void {
  for (const synth of config["mod-synthrecord"].values()) {
    if ((synth.type === "reverse") !== (synth.origin !== undefined)) {
      report(synth, "type", { cause: '"type: reverse" and origin go together', fix: "set both or neither" });
    }
    if (synth.prefix.includes(".")) {
      report(synth, "prefix", { cause: "the prefix is part of one label", fix: "take the dot out" });
    }
    const longest = synth.network.some(({ first }) => first.length === 16) ? IPV6_TEXT_LENGTH : IPV4_TEXT_LENGTH;
    const label = new TextEncoder().encode(synth.prefix).length + longest;
    if (synth.origin && (label > MAX_LABEL_LENGTH || 1 + label + synth.origin.length > MAX_NAME_LENGTH)) {
      report(synth, "prefix", { cause: "the prefix leaves no room for an address in a name", fix: "shorten it" });
    }
  }
  for (const online of config["mod-onlinesign"].values()) {
    if (!online.policy["offline-ksk"]) continue;
    report(online, "policy", { cause: "mod-onlinesign needs the KSK", fix: "use a policy without offline-ksk" });
  }
  for (const reporting of config["mod-dnserr"].values()) {
    if (reporting.agent === (reporting["report-channel"] === undefined)) continue;
    report(reporting, "id", {
      cause: "mod-dnserr either names an agent or is one",
      fix: "set report-channel or agent",
    });
  }
  for (const geoip of config["mod-geoip"].values()) {
    if (geoip.mode !== "geodb" || geoip["geodb-file"] !== undefined) continue;
    report(geoip, "mode", { cause: '"mode: geodb" has no database', fix: "add geodb-file" });
  }
}

export function checkTrafficModules(config: Config, report: Report): void {
  for (const cookies of config["mod-cookies"].values()) {
    if (cookies.secret.length <= 2) continue;
    report(cookies, "secret", { cause: "there are over two secrets", fix: "keep the current one and the former" });
  }
  for (const noudp of config["mod-noudp"].values()) {
    if (noudp["udp-allow-rate"] === undefined || noudp["udp-truncate-rate"] === undefined) continue;
    report(noudp, "udp-truncate-rate", {
      cause: "udp-allow-rate and udp-truncate-rate exclude each other",
      fix: "keep one",
    });
  }
}
