import type { Config } from "../config.ts";
import { entries, list, option, type Report, type ValuesOf } from "../declaration.ts";
import { path } from "../values/paths.ts";
import { id, templateId } from "../values/references.ts";
import { choice, domainName, time, url } from "../values/scalars.ts";

const provider = entries({
  doc: "Sources of zones beyond the `zone` section.",
  unbuilt: "notice",
  options: {
    id,
    type: option(choice(["directory", "sql"]), { required: true, doc: "A folder of zone files, or a database." }),
    path: option(path(), { doc: "The folder." }),
    url: option(url("sqlite", "mysql", "mariadb", "postgres", "postgresql"), { doc: "The database." }),
    "poll-interval": option(time(1), { default: "10s", doc: "How often to look for changes." }),
    template: option(templateId, { unset: "`default`", doc: "The settings of its zones." }),
  },
});
export type Provider = ValuesOf<typeof provider>;

export const sections = { provider };

export const zone = {
  alias: list(domainName, { unbuilt: "notice", doc: "Other zone names that serve the same records." }),
};

export function check(config: Config, report: Report): void {
  for (const source of config.provider.values()) {
    const needed = source.type === "directory" ? "path" : "url";
    if (source[needed] !== undefined) continue;
    report(source, "type", {
      cause: `a ${source.type} provider has no ${needed}`,
      fix: `add "${needed}:" to the entry`,
    });
  }
}
