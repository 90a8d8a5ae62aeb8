import { existsSync, mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { canonicalText, parseName } from "../../engine/name.ts";
import { InputError } from "../../engine/problem.ts";
import { packagePath, packageText } from "../platform/package.ts";
import { systemProblem } from "../platform/system-error.ts";

const EDGE_SECTION = `
edge:
    id: main
    # url: https://sheetbend.example.workers.dev    # what "wrangler deploy" prints
`;

/** Writes the package's own example under another name. Returns the paths. It never overwrites a file. */
export function writeStarter(directory: string, domainText: string): string[] {
  const domain = canonicalText(parseName(domainText)).slice(0, -1);
  if (!/^[\w.-]+$/.test(domain)) {
    throw new InputError({
      cause: `"${domainText}" is not an ordinary domain name`,
      fix: "give one such as example.org",
    });
  }
  const example = (path: string): string => packageText(path).replaceAll("example.com", domain);
  try {
    mkdirSync(directory, { recursive: true });
    // The Worker's sources stay in the package, so that upgrading it upgrades the Worker.
    const fromHere = (path: string): string =>
      relative(realpathSync(directory), packagePath(path)).replaceAll("\\", "/");
    const files = Object.entries({
      "sheetbend.conf":
        example("conf/sheetbend.conf").replace(/^#.*/, "# Relative paths start at this file's directory.") +
        EDGE_SECTION,
      [`${domain}.zone`]: example("conf/example.com.zone").replace("npm start", "sheetbend dev"),
      "wrangler.toml": packageText("wrangler.toml").replace(
        /^(main|migrations_dir) = "(.*)"/gm,
        (_, key, path) => `${key} = ${JSON.stringify(fromHere(path))}`,
      ),
      ".github/workflows/dns.yml": example("conf/github-actions.yml"),
    }).map(([name, text]) => ({ path: join(directory, name), text }));
    const taken = files.find(({ path }) => existsSync(path));
    if (taken)
      throw new InputError({ cause: `${taken.path} exists`, fix: "move it away, or choose another directory" });
    const ignore = join(directory, ".gitignore");
    if (!existsSync(ignore)) files.push({ path: ignore, text: "node_modules/\n.wrangler/\nstate/\n*.token\n" });
    for (const { path, text } of files) {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text);
    }
    return files.map(({ path }) => path);
  } catch (error) {
    throw error instanceof InputError ? error : systemProblem(`cannot write in ${directory}`, error);
  }
}
