import type { Config, ZoneConfig } from "../config/config.ts";

/** Why a zone must stay on the gateway, to follow "it is not published because", or undefined when it may leave. */
export function whyWithheld(zone: ZoneConfig, _config: Config): string | undefined {
  if (!zone["edge-publish"]) return "it has edge-publish: off";
  if (zone["catalog-role"] === "interpret" || zone["catalog-role"] === "generate") return "it is a catalog zone";
  return undefined;
}
