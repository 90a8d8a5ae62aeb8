import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { bundle } from "../../bin/bundle.js";
import type { Software } from "./name-server.ts";
import { scratchDirectory } from "./scratch.ts";
import { CHECKOUT, gateway } from "./sheetbend.ts";

/** The gateway as the package runs it, bundled from this checkout, without the wait for npm. */
export async function installedGateway(): Promise<Software> {
  const root = join(scratchDirectory(), "node_modules/sheetbend");
  for (const part of ["bin", "package.json"]) cpSync(join(CHECKOUT, part), join(root, part), { recursive: true });
  symlinkSync(join(CHECKOUT, "node_modules"), join(root, "node_modules"));
  await bundle(root);
  const launcher = join(root, "bin/sheetbend.js");
  return { ...gateway, commandLine: (configPath) => [process.execPath, launcher, "serve", "-c", configPath] };
}
