// The targets are the files of targets/. An input that once failed is kept in cases/, under its target's name.
import { hash } from "node:crypto";
import { globSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";

const CASES = join(import.meta.dirname, "cases");

export const TARGETS = readdirSync(join(import.meta.dirname, "targets")).map((file) => basename(file, ".ts"));

export function targetUrl(name: string): string {
  return new URL(`targets/${name}.ts`, import.meta.url).href;
}

export function casesOf(name: string): Uint8Array[] {
  const files = globSync(`${name}/*.bin`, { cwd: CASES }).sort();
  return files.map((file) => new Uint8Array(readFileSync(join(CASES, file))));
}

export function saveCase(name: string, input: Uint8Array): string {
  const path = join(CASES, name, `${hash("sha256", input).slice(0, 12)}.bin`);
  mkdirSync(join(CASES, name), { recursive: true });
  writeFileSync(path, input);
  return path;
}
