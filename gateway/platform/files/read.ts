import { readFileSync, type Stats, statSync } from "node:fs";
import { InputError, unlessThrown } from "../../../engine/problem.ts";
import { decodeText } from "../../../engine/zonefile/encoding.ts";
import { attempting } from "../system-error.ts";

/** Undefined for a file that cannot be reached. Reading it tells why. */
export function statsOf(path: string): Stats | undefined {
  return unlessThrown(() => statSync(path));
}

/** `title` names the file in an error. */
export function readBytes(path: string, title = path): Uint8Array {
  return attempting(`cannot read ${title}`, () => readFileSync(path));
}

/** In whichever encoding an editor or a shell has saved it. */
export function readText(path: string, title = path): string {
  return decodeText(readBytes(path, title));
}

/** `option` is the setting that names the file. */
export function readPem(option: string, path: string): string {
  const text = readText(path, `${option} ${path}`);
  if (text.includes("-----BEGIN ")) return text;
  throw new InputError({ cause: `${option} ${path} is not in PEM form`, fix: "convert it with openssl" });
}
