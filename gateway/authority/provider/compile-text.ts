import { ZoneBuilder } from "../../../engine/image/builder.ts";
import { prepareToServe } from "../../../engine/image/install.ts";
import { parseName } from "../../../engine/name.ts";
import { isError, type Problem, problemOf } from "../../../engine/problem.ts";
import { ReadAborted, readZoneFile } from "../../../engine/zonefile/reader.ts";
import { hashPage } from "../../zone/page-hash.ts";
import type { Reading } from "./provider.ts";

/**
 * Compiles zones that came as text. It may run in a background thread. With more than `maxBytes` of text, generated
 * text too, it gives up with `ReadAborted`.
 */
export function job(zones: readonly { name: string; text: string }[], maxBytes = Number.POSITIVE_INFINITY): Reading[] {
  let textBytes = 0;
  const count = (bytes: number): void => {
    textBytes += bytes;
    if (textBytes > maxBytes) throw new ReadAborted();
  };
  for (const { text } of zones) count(text.length);
  return zones.map(({ name, text }) => {
    const origin = parseName(name);
    const builder = new ZoneBuilder(origin);
    const options = { origin, file: name, beforeGenerating: count };
    const problems: Problem[] = readZoneFile(new TextEncoder().encode(text), options, builder);
    try {
      const contents = problems.some(isError) ? undefined : prepareToServe(builder.finish(hashPage)).share();
      return { contents, problems, autoSerial: true };
    } catch (error) {
      problems.push(problemOf(error));
      return { contents: undefined, problems, autoSerial: true };
    }
  });
}
