import { parseName } from "../../../engine/name.ts";
import { type Config, type Provider, type ZoneConfig, zoneFromTemplate } from "../../../schema/config/config.ts";
import type { Background } from "../../platform/threads/background.ts";
import type { PluginService } from "../../server/plugin/service.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import { DirectoryProvider } from "./directory.ts";
import { PluginProvider } from "./plugin.ts";
import type { Listing, ZoneProvider } from "./provider.ts";
import { SqlProvider } from "./sql/provider.ts";

export function openProvider(
  entry: Provider,
  host: { zones: ZoneSet; plugins: PluginService; background: Background },
  known: Iterable<Listing> = [],
): ZoneProvider {
  const { type, id, path = "", url = "" } = entry;
  if (type === "directory") return new DirectoryProvider(path, known, (name) => host.zones.get(name)?.files ?? []);
  if (type === "plugin") return new PluginProvider(() => host.plugins.zones(id), host.background);
  return new SqlProvider({ url, "password-file": entry["password-file"], "password-env": entry["password-env"] });
}

/** The settings of a listed zone as a primary. The listing, not the template, says whether it is a secondary. */
export function listedConfig({ name, file, aliases = [] }: Listing, entry: Provider, config: Config): ZoneConfig {
  const shared = zoneFromTemplate(config, parseName(name), entry.template);
  return {
    ...shared,
    file: file ?? shared.file,
    alias: aliases.map((alias) => parseName(alias)),
    master: [],
    isDeclaredByFile: file !== undefined,
    // A start without the provider needs a copy also of the zones that have never changed.
    "journal-content": shared["journal-content"] === "none" ? "none" : "all",
  };
}
