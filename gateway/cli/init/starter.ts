import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { canonicalText, parseName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { IS_SMALL_PACKAGE, packageText } from "../../platform/package.ts";
import { systemProblem } from "../../platform/system-error.ts";
import { linkPackage, PACKED_FILE, packPackage } from "./package-copy.ts";

const IGNORED = ["node_modules/", ".wrangler*", "state/", "*.token", "*.pem", "*.key", ".dev.vars*", ".env*"];

/** Writes a project, and returns the paths. It never overwrites a file. */
export async function writeStarter(directory: string, domainText: string): Promise<string[]> {
  const domain = canonicalText(parseName(domainText)).slice(0, -1);
  if (!/^[\w.-]+$/.test(domain)) {
    throw new InputError({
      cause: `"${domainText}" is not an ordinary domain name`,
      fix: "give one such as example.org",
    });
  }
  // The Worker's name is a label of its address, and the start of the names of its database and its namespace.
  const name = `dns-${domain.replace(/[._]/g, "-")}`.slice(0, 54).replace(/-+$/, "");
  const example = (path: string): string =>
    packageText(path).replace(/dns-example-com|example\.com/g, (found) => (found.includes(".") ? domain : name));
  const files = Object.entries({
    "sheetbend.conf": example("conf/starter.conf"),
    [`${domain}.zone`]: example("conf/example.com.zone")
      .replace(/^;.*/, "; `sheetbend plan` shows what an edit changes, and `sheetbend publish` serves it.")
      .replace("; serial", "; serial: leave it, since each publish takes the next"),
    "wrangler.toml": packageText("wrangler.toml")
      .replace(/^#.*/, "# The Worker's sources stay in the package, so that upgrading it upgrades the Worker.")
      .replace(/^name = .*/m, `name = "${name}"`)
      .replace(/^database_name = .*\n/m, "")
      .replace(/^(main|migrations_dir) = "/gm, "$&node_modules/sheetbend/"),
    ".github/workflows/dns.yml": example("conf/github-actions.yml"),
  }).map(([file, text]) => ({ path: join(directory, file), text }));
  const taken = files.find(({ path }) => existsSync(path));
  if (taken) throw new InputError({ cause: `${taken.path} exists`, fix: "move it away, or choose another directory" });
  const manifest = join(directory, "package.json");
  const isNew = !existsSync(manifest);
  const settings = { name, private: true, dependencies: { sheetbend: `file:${PACKED_FILE}` } };
  if (isNew) files.push({ path: manifest, text: `${JSON.stringify(settings, undefined, 2)}\n` });
  try {
    mkdirSync(directory, { recursive: true });
    const packed = isNew && !IS_SMALL_PACKAGE ? await packPackage(directory) : [];
    for (const { path, text } of files) {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text);
    }
    if (!IS_SMALL_PACKAGE) linkPackage(directory);
    return [...files.map(({ path }) => path), ...packed, ...ignoreSecrets(join(directory, ".gitignore"))];
  } catch (error) {
    throw error instanceof InputError ? error : systemProblem(`cannot write in ${directory}`, error);
  }
}

function ignoreSecrets(path: string): string[] {
  const present = existsSync(path) ? readFileSync(path, "utf8") : "";
  const lacking = IGNORED.filter((pattern) => !present.split(/\r?\n/).includes(pattern));
  if (lacking.length === 0) return [];
  appendFileSync(path, `${/[^\n]$/.test(present) ? "\n" : ""}${lacking.join("\n")}\n`);
  return [path];
}
