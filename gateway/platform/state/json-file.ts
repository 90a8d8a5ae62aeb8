import { readFileSync } from "node:fs";
import { InputError } from "../../../engine/problem.ts";
import { replaceFile } from "../files/durable.ts";
import { errorCode, systemProblem } from "../system-error.ts";

/** A stored JSON object, with its version under "format". */
export interface Format<Value> {
  /** For messages, such as "the backup label". */
  readonly title: string;
  readonly version: number;
  /** The file is for its owner alone. */
  readonly secret?: boolean;
  fits(value: { readonly [Key in keyof Value]?: unknown }): boolean;
}

export class DamagedFile extends InputError {}

export function readVersioned<Value>(path: string, { title, version, fits }: Format<Value>): Value {
  let stored: (Value & { format?: unknown }) | undefined;
  try {
    stored = JSON.parse(readFileSync(path, "utf8"));
  } catch (error) {
    // The parser's own message quotes the text, which may be a secret.
    if (errorCode(error)) throw systemProblem(`cannot read ${title} ${path}`, error);
  }
  if (typeof stored?.format === "number") refuseNewer(`${title} ${path}`, stored.format, version);
  if (stored?.format === version && fits(stored)) return stored;
  throw new DamagedFile({ cause: `${title} ${path} is damaged`, fix: "use another copy of it" });
}

export function refuseNewer(what: string, format: number, newest: number): void {
  if (!(format > newest)) return;
  const cause = `${what} has format ${format}, and this release reads formats up to ${newest}`;
  throw new InputError({ cause, fix: "upgrade Sheetbend here" });
}

/** After a crash at any moment, the file is the old one or the new one. */
export function writeVersioned<Value>(
  path: string,
  { title, version, secret }: Format<Value>,
  value: Value,
): Promise<void> {
  const text = `${JSON.stringify({ format: version, ...value })}\n`;
  return replaceFile(path, text, { mode: secret ? 0o600 : undefined, title: `${title} ${path}` });
}
