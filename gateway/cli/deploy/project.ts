import { createHash } from "node:crypto";
import { existsSync, globSync, readFileSync, realpathSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { InputError } from "../../../engine/problem.ts";
import { loadConfig } from "../../platform/config/load.ts";
import { replaceFile } from "../../platform/files/durable.ts";
import { packagePath } from "../../platform/package.ts";

/** What a wrangler.toml says. */
export interface Project {
  readonly directory: string;
  readonly toml: string;
  readonly name: string;
  /** Stands in for a `main` that is not installed yet. */
  readonly entry: string | undefined;
  /** A hash of all that is deployed. Undefined when the Worker is not this package's, so that we cannot tell. */
  readonly build: string | undefined;
  readonly logsRequests: boolean;
}

export function findProject(configPath: string): Project {
  const path = [dirname(configPath), "."].map((directory) => resolve(directory, "wrangler.toml")).find(existsSync);
  if (!path) {
    throw new InputError({
      cause: `there is no wrangler.toml beside ${configPath}`,
      fix: "run `sheetbend init` in an empty directory, and take it from there",
    });
  }
  const toml = readFileSync(path, "utf8");
  const [name, main] = ["name", "main"].map(
    (key) => new RegExp(`^\\s*${key}\\s*=\\s*["'](.+?)["']`, "m").exec(toml)?.[1],
  );
  if (!name || !main) throw new InputError({ cause: `${path} lacks name or main`, fix: "add it at the top" });
  const [ours, theirs] = [packagePath("worker/index.ts"), resolve(dirname(path), main)];
  const entry = main.endsWith("node_modules/sheetbend/worker/index.ts") && !existsSync(theirs) ? ours : undefined;
  const isOurs = entry !== undefined || (existsSync(theirs) && realpathSync(theirs) === realpathSync(ours));
  const logsRequests = /^\[observability[\w.]*\][^[]*^\s*enabled\s*=\s*true/m.test(toml);
  return { directory: dirname(path), toml, name, entry, build: isOurs ? buildOf(toml) : undefined, logsRequests };
}

function buildOf(toml: string): string {
  const hash = createHash("sha256").update(toml);
  const sources = globSync(["{engine,schema,worker}/**/*.ts", "package.json"], { cwd: packagePath(".") });
  for (const source of sources.sort()) hash.update(readFileSync(packagePath(source)));
  return hash.digest("hex").slice(0, 16);
}

/** Adds a line to the config's edge section, and leaves the rest as it is written. */
export async function setEdgeOption(configPath: string, option: "url" | "token-file", value: string): Promise<void> {
  const before = readFileSync(configPath);
  // One byte a character, so that no encoding is disturbed.
  const text = before.toString("latin1");
  const end = text.includes("\r\n") ? "\r\n" : "\n";
  const placeholder = new RegExp(`^([ \\t]+)# ${option}: [^\\r\\n]*`, "m");
  const section = /^edge:[^\n]*\n(?=(?:\s*#[^\n]*\n)*(?:\r?\n)*([ \t]+)\w)/m;
  const line = `${option}: ${value}`;
  const candidates = [
    text.replace(placeholder, (_, indent) => `${indent}${line}`),
    text.replace(section, (heading, indent) => `${heading}${indent}${line}${end}`),
    `${text}${end}edge:${end}    ${line}${end}`,
  ];
  for (const candidate of candidates.filter((changed) => changed !== text)) {
    await replaceFile(configPath, Buffer.from(candidate, "latin1"));
    if (loadConfig(configPath).config?.edge[option]) return console.log(`wrote edge.${option} into ${configPath}`);
  }
  await replaceFile(configPath, before);
  throw new InputError({ cause: `${configPath} could not be edited`, fix: `add "${line}" to its edge section` });
}
