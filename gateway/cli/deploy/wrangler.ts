/** Runs wrangler with no terminal, so that it asks nothing, and says what its failures mean. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { stripVTControlCharacters } from "node:util";
import { orRefuse } from "../../../engine/problem.ts";
import { showProgress } from "../publish/progress.ts";
import { explainFailure, NO_LOGIN } from "./failures.ts";
import type { Project } from "./project.ts";

interface Run {
  readonly succeeded: boolean;
  readonly stdout: string;
  readonly stderr: string;
}

/** Those of the Worker, or none if there is no such Worker. On a terminal, this logs in if need be. */
export async function secretNames(project: Project): Promise<string[]> {
  const list = () => runWrangler(project, "looking at the account", ["secret", "list", "-c", "wrangler.toml"]);
  let run = await list();
  if (!run.succeeded && NO_LOGIN.test(run.stderr) && process.stdin.isTTY && process.stdout.isTTY) {
    await once(spawn(process.execPath, [wranglerPath(), "login"], { stdio: "inherit", env: environment() }), "close");
    run = await list();
  }
  if (run.succeeded) return Array.from(run.stdout.matchAll(/"name": "(\w+)"/g), ([, name]) => name);
  if (/Worker ".*" .*not found/.test(run.stderr)) return [];
  throw explainFailure(run);
}

/** Returns the Worker's URL, if wrangler gives one. */
export async function deployWorker(project: Project, secrets: Record<string, string>): Promise<string | undefined> {
  const scratch = mkdtempSync(join(tmpdir(), "sheetbend-"));
  const [secretsFile, outputFile] = [join(scratch, "secrets.json"), join(scratch, "output.jsonl")];
  // Paths in a config start at its directory, so an amended one has to lie there too.
  const amended = join(project.directory, ".wrangler.amended.toml");
  const args = ["deploy", ...(project.entry ? [project.entry] : []), "--var", `SHEETBEND_WORKER:${project.name}`];
  if (project.build) args.push("--var", `SHEETBEND_BUILD:${project.build}`);
  if (Object.keys(secrets).length > 0) args.push("--secrets-file", secretsFile);
  try {
    writeFileSync(secretsFile, JSON.stringify(secrets), { mode: 0o600 });
    for (let config = "wrangler.toml", { toml } = project; ; config = amended) {
      const variables = { WRANGLER_OUTPUT_FILE_PATH: outputFile };
      const run = await runWrangler(project, "deploying the Worker", [...args, "-c", config], variables);
      if (run.succeeded) return urlIn(outputFile);
      const next = withLeftover(toml, run.stderr);
      if (next === toml) throw explainFailure(run);
      toml = next;
      writeFileSync(amended, toml);
    }
  } finally {
    for (const path of [scratch, amended]) rmSync(path, { recursive: true, force: true });
  }
}

/** After a failed upload, wrangler trips over the stores that it made for this Worker. They are named by id then. */
function withLeftover(toml: string, said: string): string {
  const [, binding, id] = /provision .* binding "(ZONES|DB)".*Existing resource ID: `([\w-]+)`/s.exec(said) ?? [];
  if (binding === undefined || toml.includes(id)) return toml;
  const key = binding === "DB" ? "database_id" : "id";
  return toml.replace(new RegExp(`^\\s*binding\\s*=\\s*["']${binding}["'].*`, "m"), `$&\n${key} = "${id}"`);
}

function urlIn(outputFile: string): string | undefined {
  const lines = existsSync(outputFile) ? readFileSync(outputFile, "utf8").trim().split("\n") : [];
  const targets: string[] = lines.flatMap((line) => JSON.parse(line).targets ?? []);
  const domain = targets.map((target) => /^([\w.-]+) \(custom domain/.exec(target)?.[1]).find(Boolean);
  return targets.find((target) => target.startsWith("https://")) ?? (domain && `https://${domain}`);
}

async function runWrangler({ directory }: Project, doing: string, args: string[], variables = {}): Promise<Run> {
  showProgress(doing);
  const env = { ...environment(), WRANGLER_HIDE_BANNER: "true", WRANGLER_LOG: "log", ...variables };
  const child = spawn(process.execPath, [wranglerPath(), ...args], {
    cwd: directory,
    env,
    stdio: ["ignore", "pipe", "pipe"],
  });
  const [stdout, stderr, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "close")]);
  showProgress();
  return { succeeded: code === 0, stdout: stripVTControlCharacters(stdout), stderr: stripVTControlCharacters(stderr) };
}

/** Wrangler has no use for our tokens and keys. */
function environment(): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("SHEETBEND_")));
}

function wranglerPath(): string {
  const problem = { cause: "wrangler is not installed", fix: "deploy from the full package, sheetbend" };
  return orRefuse(
    () => fileURLToPath(new URL("bin/wrangler.js", import.meta.resolve("wrangler/package.json"))),
    problem,
  );
}
