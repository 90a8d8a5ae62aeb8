import { canonicalText } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import type { Config } from "../config.ts";
import { entries, type Kind, list, option, type Report, type ValuesOf } from "../declaration.ts";
import { path, resolvePath } from "../values/paths.ts";
import { id, templateId } from "../values/references.ts";
import { boolean, choice, domainName, text, time } from "../values/scalars.ts";
import { quote } from "../wording.ts";
import { pluginOptions } from "./plugins.ts";

/** Checks a database's URL, and makes an SQLite file's path absolute. The URL is never quoted: it may hold a password. */
export function databaseUrl(value: string, directory: string): string {
  const file = /^sqlite:(?:\/\/)?(.+)$/i.exec(value)?.[1];
  if (file !== undefined) return `sqlite:${resolvePath(directory, file)}`;
  const url = URL.parse(value);
  if (url?.hostname && /^(mysql|mariadb):$/.test(url.protocol)) return withoutForeignTls(value, url);
  if (url?.hostname && /^postgres(ql)?:$/.test(url.protocol)) return value;
  throw new InputError({
    cause: "the value is not a usable URL",
    fix: "write sqlite:FILE, mysql://USER@HOST/DATABASE or postgres://USER@HOST/DATABASE",
  });
}

/** mysql2 ignores the parameters with which other clients ask for TLS, and would connect in the clear. */
function withoutForeignTls(value: string, url: URL): string {
  const name = [...url.searchParams.keys()].find((key) => key !== "ssl" && /ssl|tls/i.test(key));
  if (name === undefined) return value;
  throw new InputError({
    cause: `the MySQL driver does not know the parameter ${quote(name)}`,
    fix: 'for TLS write ssl={"verifyIdentity":true}, and otherwise remove it',
  });
}

const urlOfDatabase: Kind<string> = { syntax: "URL", parse: (value, { host }) => databaseUrl(value, host.directory) };

const provider = entries({
  doc: "Sources of zones beyond the `zone` section.",
  options: {
    id,
    type: option(choice(["directory", "sql", "plugin"]), {
      required: true,
      doc: "A folder of zone files, a database, or code of your own.",
    }),
    path: option(path(), { doc: "For `directory`, the folder." }),
    url: option(urlOfDatabase, { doc: "For `sql`, the database: `sqlite:FILE`, `mysql://...` or `postgres://...`." }),
    "password-file": option(path(), { doc: "A file that holds the database's password." }),
    "password-env": option(text, { doc: "An environment variable that holds the database's password." }),
    file: option(path(), { doc: "For `plugin`, the ES module." }),
    options: pluginOptions,
    "poll-interval": option(time(), {
      default: "10s",
      doc: "How often to look for changes. 0 is only at a start and a reload.",
    }),
    template: option(templateId, { unset: "`default`", doc: "The settings of its zones." }),
  },
});
export type Provider = ValuesOf<typeof provider>;

export const sections = { provider };

export const server = {
  "require-zones": option(boolean, { default: "off", doc: "Refuses to start when there is no zone to serve." }),
};

export const database = {
  "provider-db": option(path("database.storage"), {
    default: "providers",
    doc: "The directory of the lists of each provider's zones, for a start while the provider is down.",
  }),
};

export const zone = {
  alias: list(domainName, { doc: "Other zone names that serve the same records." }),
};

/** The options that belong to each type, the required one first. */
const OWN_OPTIONS = { directory: ["path"], sql: ["url", "password-file", "password-env"], plugin: ["file"] } as const;

export function check(config: Config, report: Report): void {
  for (const source of config.provider.values()) checkProvider(source, report);
  for (const template of config.template.values()) {
    if (template.alias.length === 0) continue;
    report(template, "alias", { cause: "an alias belongs to one zone", fix: "move it to that zone's entry" });
  }
  const taken = new Set<string>();
  for (const zone of config.zone.values()) {
    for (const name of zone.alias.map(canonicalText)) {
      if (config.zone.has(name) || taken.has(name)) {
        report(zone, "alias", { cause: `${name} is a zone or an alias already`, fix: "remove one of the two" });
      }
      taken.add(name);
    }
  }
}

function checkProvider(source: Provider, report: Report): void {
  const own: readonly (keyof Provider)[] = OWN_OPTIONS[source.type] ?? [];
  if (own.length > 0 && source[own[0]] === undefined) {
    report(source, "type", {
      cause: `a ${source.type} provider has no ${own[0]}`,
      fix: `add "${own[0]}:" to the entry`,
    });
  }
  for (const name of Object.values(OWN_OPTIONS).flat()) {
    if (own.includes(name) || source[name] === undefined) continue;
    report(source, name, {
      cause: `${name} is not for a ${source.type} provider`,
      fix: "remove it, or change the type",
    });
  }
  if (source["password-file"] !== undefined && source["password-env"] !== undefined) {
    report(source, "password-env", { cause: "the password has two sources", fix: "keep one of them" });
  }
}
