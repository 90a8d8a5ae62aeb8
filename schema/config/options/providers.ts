import { InputError } from "../../../engine/problem.ts";
import { entries, type Kind, list, option, type ValuesOf } from "../declaration.ts";
import { path, resolvePath } from "../values/paths.ts";
import { id, templateId } from "../values/references.ts";
import { boolean, choice, domainName, text, time } from "../values/scalars.ts";
import { quote } from "../wording.ts";
import { pluginOptions } from "./plugins.ts";

export const UNUSABLE_URL = {
  cause: "the value is not a usable URL",
  fix: "write sqlite:FILE, mysql://USER@HOST/DATABASE or postgres://USER@HOST/DATABASE, or for an edge https://HOST",
};

/** Checks a database's URL, and makes an SQLite file's path absolute. The URL is never quoted: it may hold a password. */
export function databaseUrl(value: string, directory: string): string {
  const file = /^sqlite:(?:\/\/)?(.+)$/i.exec(value)?.[1];
  if (file !== undefined) return `sqlite:${resolvePath(directory, file)}`;
  const url = URL.parse(value);
  if (url?.hostname && /^(mysql|mariadb):$/.test(url.protocol)) return withoutForeignTls(value, url);
  if (url?.hostname && /^postgres(ql)?:$/.test(url.protocol)) return value;
  throw new InputError(UNUSABLE_URL);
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

export function isWebUrl(value: string): boolean {
  return /^https?:$/.test(URL.parse(value)?.protocol ?? "");
}

/** Whether it fits the provider's type is a rule's to say. */
const providerUrl: Kind<string> = {
  syntax: "URL",
  parse: (value, { host }) => (isWebUrl(value) ? value : databaseUrl(value, host.directory)),
};

const provider = entries({
  doc: "Sources of zones beyond the `zone` section.",
  options: {
    id,
    type: option(choice(["directory", "sql", "plugin", "edge"]), {
      required: true,
      doc: "A folder of zone files, a database, code of your own, or a [mirror](mirrors.md) of an edge.",
    }),
    path: option(path(), { doc: "For `directory`, the folder." }),
    url: option(providerUrl, {
      doc: "For `sql`, the database: `sqlite:FILE`, `mysql://...` or `postgres://...`. For `edge`, the Worker's base URL.",
    }),
    "token-file": option(path(), {
      unset: "`SHEETBEND_READ_TOKEN` in the environment",
      doc: "For `edge`, a file that holds the read token.",
    }),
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
