import { ZoneBuilder } from "../../engine/image/builder.ts";
import { prepareToServe } from "../../engine/image/install.ts";
import { parseName } from "../../engine/name.ts";
import { isError, type Problem, problemOf } from "../../engine/problem.ts";
import { readZoneFile } from "../../engine/zonefile/reader.ts";
import { hashPage } from "../zone/page-hash.ts";
import type { Reading } from "./provider.ts";

/** Compiles zones that came as text. It may run in a background thread. */
export function job(zones: readonly { name: string; text: string }[]): Reading[] {
  return zones.map(({ name, text }) => {
    const origin = parseName(name);
    const builder = new ZoneBuilder(origin);
    const problems: Problem[] = readZoneFile(new TextEncoder().encode(text), { origin, file: name }, builder);
    try {
      const contents = problems.some(isError) ? undefined : prepareToServe(builder.finish(hashPage)).share();
      return { contents, problems, autoSerial: true };
    } catch (error) {
      problems.push(problemOf(error));
      return { contents: undefined, problems, autoSerial: true };
    }
  });
}
