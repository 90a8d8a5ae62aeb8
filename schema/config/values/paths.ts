import { formatName, labelsOf, type Name } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import type { Kind } from "../declaration.ts";
import { quote } from "../wording.ts";

const ABSOLUTE = /^(?:[/\\]|[A-Za-z]:[/\\])/;
const FORMATTER = /%(?:[s%]|c\[(\d{1,3})(?:-(\d{1,3}))?\]|l\[(\d{1,3})\])/g;

export function resolvePath(directory: string, path: string): string {
  return tidy(ABSOLUTE.test(path) ? path : `${directory}/${path}`);
}

function tidy(path: string): string {
  if (!/\/\.{0,2}(?:\/|$)/.test(path)) return path;
  const [root, ...segments] = path.split("/");
  const kept: string[] = [];
  for (const segment of segments) {
    if (segment === ".." && (kept.length > 0 ? kept.at(-1) !== ".." : root === "")) kept.pop();
    else if (segment !== "" && segment !== ".") kept.push(segment);
  }
  return `${root}/${kept.join("/")}`;
}

/** An absolute path. A relative one starts at `base` ("section.option"), or else beside the config file. */
export function path(base?: `${string}.${string}`): Kind<string> {
  const [section, option] = base?.split(".") ?? [];
  return {
    syntax: base ? `path from ${base}` : "path",
    parse(text, scope) {
      if (text === "") throw new InputError({ cause: "the path is empty", fix: "write a path, or remove the line" });
      return resolvePath(base ? String(scope.setting(section, option)) : scope.host.directory, text);
    },
  };
}

/** A path with formatters, which `zoneFilePath` fills in for each zone. */
export const zoneFilePattern: Kind<string> = {
  syntax: "path from storage",
  parse(text) {
    if (text !== "" && !text.includes("%")) return text;
    const backwards = [...text.matchAll(FORMATTER)].some(([, from, to]) => Number(to) < Number(from));
    if (text !== "" && !backwards && !text.replace(FORMATTER, "").includes("%")) return text;
    const fix = "write a path, using %s, %c[N], %c[N-M] or %l[N] for parts of the zone's name and %% for a % sign";
    throw new InputError({ cause: `${quote(text)} is not a file pattern`, fix });
  },
};

/** A zone's name may come from a peer's catalog, so it can add neither a "/" nor a ".." to the path. */
export function zoneFilePath(storage: string, pattern: string, domain: Name): string {
  if (!pattern.includes("%")) return resolvePath(storage, pattern);
  const name = formatName(domain).replaceAll("/", "_");
  const fill = (formatter: string, from?: string, to?: string, label?: string): string => {
    if (from !== undefined) return name.slice(Number(from), Number(to ?? from) + 1);
    if (label === undefined) return formatter === "%s" ? name.slice(0, -1) : "%";
    const bytes = labelsOf(domain).at(-1 - Number(label));
    return bytes
      ? formatName(Uint8Array.of(bytes.length, ...bytes, 0))
          .slice(0, -1)
          .replaceAll("/", "_")
      : "";
  };
  const segments = pattern.split("/").map((segment) => {
    const filled = segment.replace(FORMATTER, fill);
    return filled === ".." && segment !== ".." ? "__" : filled;
  });
  return tidy(ABSOLUTE.test(pattern) ? segments.join("/") : `${storage}/${segments.join("/")}`);
}
