import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { scratchDirectory } from "./scratch.ts";
import { SHEETBEND } from "./sheetbend.ts";

const [NODE, LAUNCHER] = SHEETBEND;

/** The command line that starts the launcher through a link with this name. */
export function linked(name: string): string[] {
  const link = join(scratchDirectory(), name);
  symlinkSync(LAUNCHER, link);
  return [NODE, link];
}
