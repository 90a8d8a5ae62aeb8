import { InputError } from "../../../../engine/problem.ts";
import { readText, statsOf } from "../../../platform/files/read.ts";

const MAX_BYTES = 32 * 1024 * 1024;

export function readKeyText(path: string): string {
  if ((statsOf(path)?.size ?? 0) <= MAX_BYTES) return readText(path);
  throw new InputError({ cause: `${path} is over 32 MiB`, fix: "check that it is the right file" });
}
