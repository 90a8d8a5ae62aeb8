import { statSync, writeFileSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { InputError, isError } from "../../../../engine/problem.ts";
import { readItems } from "../../../../schema/config/read.ts";
import { resolveConfig } from "../../../../schema/config/resolve.ts";
import { hostFacts } from "../../../platform/config/host.ts";
import { loadYaml } from "../../../platform/config/load.ts";
import { readBytes } from "../../../platform/files/read.ts";
import { oneLine } from "../../../platform/log/log.ts";
import { attempting, errorCode, systemProblem } from "../../../platform/system-error.ts";
import { convertEagle } from "./convert.ts";
import { parseXml } from "./xml.ts";

const MAX_BYTES = 2 ** 20;

export function importEagle(path: string, output: string | undefined): void {
  const { text, notes } = convertFile(path);
  if (output === undefined) process.stdout.write(text);
  else writeNew(output, text);
  for (const note of notes) console.error(`notice: ${oneLine(note)}`);
}

export function convertFile(path: string): { text: string; notes: readonly string[] } {
  const bytes = read(path);
  const folder = dirname(resolve(path));
  try {
    const { text, notes } = convertEagle(parseXml(bytes), basename(folder) === "conf" ? dirname(folder) : folder);
    const { items, problems } = readItems({ file: path, identity: path, text }, () => [], loadYaml);
    const fault = [...problems, ...resolveConfig(items, hostFacts(path)).problems].find(isError);
    if (fault) throw new InputError(fault);
    return { text, notes };
  } catch (error) {
    if (error instanceof InputError) throw new InputError({ cause: `${path}: ${error.cause}`, fix: error.fix });
    throw error;
  }
}

function read(path: string): Uint8Array {
  const stats = attempting(`cannot read ${path}`, () => statSync(path));
  if (stats.isFile() && stats.size <= MAX_BYTES) return readBytes(path);
  throw new InputError({ cause: `${path} is not a plain file of up to 1 MiB`, fix: "name Eagle's conf/config.xml" });
}

function writeNew(path: string, text: string): void {
  try {
    writeFileSync(path, text, { flag: "wx", mode: 0o600 });
  } catch (error) {
    if (errorCode(error) !== "EEXIST") throw systemProblem(`cannot write ${path}`, error);
    throw new InputError({ cause: `${path} exists already`, fix: "move it away, or name another file" });
  }
}
