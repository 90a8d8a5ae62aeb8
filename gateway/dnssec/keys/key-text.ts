import { readFileSync, statSync } from "node:fs";
import { InputError } from "../../../engine/problem.ts";
import { decodeText } from "../../../engine/zonefile/encoding.ts";
import { systemProblem } from "../../system-error.ts";

const MAX_BYTES = 32 * 1024 * 1024;

export function readKeyText(path: string): string {
  try {
    if (statSync(path).size <= MAX_BYTES) return decodeText(readFileSync(path));
  } catch (error) {
    throw systemProblem(`cannot read ${path}`, error);
  }
  throw new InputError({ cause: `${path} is over 32 MiB`, fix: "check that it is the right file" });
}
