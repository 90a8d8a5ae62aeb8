import type { Config, ZoneConfig } from "../config/config.ts";
import { globalModules, moduleName } from "../config/options/modules.ts";

/** Why a zone must stay on the gateway, to follow "it is not published because", or undefined when it may leave. */
export function whyWithheld(zone: ZoneConfig, config: Config): string | undefined {
  if (!zone["edge-publish"]) return "it has edge-publish: off";
  if (zone["catalog-role"] === "interpret" || zone["catalog-role"] === "generate") return "it is a catalog zone";
  const answering = ["mod-queryacl", "mod-synthrecord", "mod-whoami", "plugin"];
  const use = [...globalModules(config), ...zone.module].find(({ name }) => answering.includes(name));
  return use && `${moduleName(use)} runs on the gateway only`;
}
