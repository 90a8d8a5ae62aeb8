import { type Problem, problemOf } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { edgeTarget } from "../../client/edge/target.ts";
import { readBytes } from "../../platform/files/read.ts";
import { readCertificate } from "../../server/listen/secure/certificate.ts";

type NamedFile = readonly [option: string, path: string | undefined];

/**
 * What is wrong with the certificates, tokens and code that the config names. These are warnings, because a pipeline
 * checks a config on a host that has none of them.
 */
export function namedFileProblems(config: Config): Problem[] {
  const { server, edge } = config;
  const problems = namedFiles(config).flatMap(([option, path]) =>
    path === undefined ? [] : problemsOf(() => readBytes(path, `${option} ${path}`)),
  );
  if (problems.length === 0 && server["cert-file"] && server["key-file"]) {
    problems.push(...problemsOf(() => readCertificate(config)));
  }
  if (edge.url && edge["token-file"]) problems.push(...problemsOf(() => edgeTarget(config)));
  return problems.map((problem) => ({ ...problem, severity: "warning" }));
}

function namedFiles({ server, control, remote, resolver, provider, module, plugin }: Config): NamedFile[] {
  return [
    ["server.cert-file", server["cert-file"]],
    ["server.key-file", server["key-file"]],
    ...server["ca-file"].map((path): NamedFile => ["server.ca-file", path || undefined]),
    ["control.token-file", control["token-file"]],
    ...inEntries("remote", remote, ["ca-file"]),
    ...inEntries("resolver", resolver, ["ca-file", "file"]),
    ...inEntries("provider", provider, ["file", "password-file", "token-file"]),
    ...inEntries("module", module, ["file"]),
    ...inEntries("plugin", plugin, ["file"]),
  ];
}

function inEntries<Option extends string>(
  section: string,
  entries: ReadonlyMap<string, Readonly<Record<NoInfer<Option>, string | undefined>>>,
  options: readonly Option[],
): NamedFile[] {
  return [...entries].flatMap(([id, entry]) =>
    options.map((option): NamedFile => [`${section}[${id}].${option}`, entry[option]]),
  );
}

function problemsOf(read: () => unknown): Problem[] {
  try {
    read();
    return [];
  } catch (error) {
    return [problemOf(error)];
  }
}
