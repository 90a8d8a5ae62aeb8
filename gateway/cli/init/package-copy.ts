/** A project carries the Sheetbend that made it, so that its pipeline runs that one and no registry has to have it. */
import { execSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { messageOf } from "../../../engine/problem.ts";
import { printProblems } from "../../platform/log/log.ts";
import { PACKAGE, packagePath, packageText } from "../../platform/package.ts";

const TARBALL = `sheetbend-${PACKAGE.version}.tgz`;
export const PACKED_FILE = `vendor/${TARBALL}`;

/** Returns the path that it wrote, or none: all but the pipeline works without. */
export async function packPackage(directory: string): Promise<string[]> {
  const staging = mkdtempSync(join(tmpdir(), "sheetbend-"));
  try {
    const { scripts, devDependencies, ...manifest } = JSON.parse(packageText("package.json"));
    // A checkout runs its sources, and its dist/ may be older than they are.
    const isCheckout = import.meta.url.endsWith(".ts");
    const isWanted = (part: string): boolean => existsSync(packagePath(part)) && !(isCheckout && part === "dist");
    for (const part of [...manifest.files, "LICENSE"].filter(isWanted))
      cpSync(packagePath(part), join(staging, part), { recursive: true });
    if (isCheckout) await (await import(pathToFileURL(packagePath("bin/bundle.js")).href)).bundle(staging);
    writeFileSync(join(staging, "package.json"), JSON.stringify(manifest, undefined, 2));
    execSync("npm pack --offline --no-update-notifier --loglevel=error", { cwd: staging, stdio: "pipe" });
    cpSync(join(staging, TARBALL), join(directory, PACKED_FILE));
    return [join(directory, PACKED_FILE)];
  } catch (error) {
    const cause = `${PACKED_FILE} was not made: ${messageOf(error)}`;
    printProblems([
      { severity: "warning", cause, fix: "run `npm pack` in Sheetbend's checkout, and put the file there" },
    ]);
    return [];
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}

/** As `npm link` does, so that `npx sheetbend` and wrangler work at once. `npm install` puts the packed copy there. */
export function linkPackage(directory: string): void {
  const link = join(directory, "node_modules/sheetbend");
  if (existsSync(link)) return;
  const command = join(directory, "node_modules/.bin/sheetbend");
  mkdirSync(dirname(command), { recursive: true });
  symlinkSync(dirname(packagePath("package.json")), link, "junction");
  if (process.platform !== "win32") symlinkSync("../sheetbend/bin/sheetbend.js", command);
}
