import { resolve } from "node:path";
import type { Draft, Options } from "./draft.ts";
import type { Part } from "./settings.ts";

/** The provider for a part's JDBC settings, which is added unless there is one. Undefined for an unknown database. */
export function databaseProvider(part: Part, draft: Draft, home: string): Options | undefined {
  const url = urlOf(part, draft, home);
  if (url === undefined) {
    draft.notes.push(
      `${part.title}: left out, as its url is not that of one MySQL, MariaDB, PostgreSQL or SQLite database`,
    );
    return undefined;
  }
  const place = (text: unknown): string => String(text).replace(/\/\/.*@/, "//");
  const known = draft.entries("provider").find((entry) => place(entry.url) === place(url));
  if (known) return known;
  if (URL.parse(url)?.password) draft.notes.push(`${part.title}: the password is in url; it can move to password-file`);
  return draft.add("provider", { id: draft.idFor("provider", part.name), type: "sql", url });
}

function urlOf(part: Part, draft: Draft, home: string): string | undefined {
  part.present("driver", "username", "password");
  const [, scheme = "", rest] = /^jdbc:(\w+):(.+)$/i.exec(part.required("url")) ?? [];
  if (/^sqlite$/i.test(scheme)) return `sqlite:${resolve(home, rest.replace(/^file:|\?.*/g, ""))}`;
  if (!/^(mysql|mariadb|postgresql)$/i.test(scheme)) return undefined;
  const url = URL.parse(`${/^p/i.test(scheme) ? "postgres" : "mysql"}:${rest}`);
  if (!url?.hostname || url.hostname.includes(",")) return undefined;
  const { searchParams: parameters } = url;
  url.username = encodeURIComponent(part.text("username") ?? parameters.get("user") ?? "");
  url.password = encodeURIComponent(part.text("password") ?? parameters.get("password") ?? "");
  // A connection that was encrypted must stay so.
  const usesTls = [...parameters].some(([name, value]) => /ssl/i.test(name) && /^(true|require|verify)/i.test(value));
  const dropped = [...parameters.keys()].filter((name) => !/^(user|password)$/.test(name));
  if (dropped.length > 0) {
    const tls = usesTls ? ", and TLS is on, with the certificate checked" : "";
    draft.notes.push(`${part.title}: the JDBC parameters ${dropped.join(", ")} are left out${tls}`);
  }
  url.search = !usesTls ? "" : url.protocol === "mysql:" ? "ssl=%7B%7D" : "sslmode=verify-full";
  return url.href;
}
