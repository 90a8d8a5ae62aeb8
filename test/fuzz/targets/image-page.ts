// A page from outside. Whatever the check accepts must be safe to search, walk and answer from.

import { rootPage } from "../../../engine/image/export.ts";
import { checkPage, childIds } from "../../../engine/image/inspect.ts";
import { MissingPage, PageCache } from "../../../engine/image/page-cache.ts";
import { ROOT_LEVEL } from "../../../engine/image/root-page.ts";
import { Type } from "../../../engine/protocol.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { APEX, answerFrom, snapshotOf, zoneOf } from "../../support/zones.ts";
import { overwriteBytes } from "../mutate/bytes.ts";
import { checkReply, checkServes } from "../support/invariants.ts";
import { head } from "../support/messages.ts";
import { SAMPLE_LINES, WITH_NSEC, WITH_NSEC3 } from "../support/zones.ts";
import { must } from "../target.ts";

const SAMPLES = APEX + SAMPLE_LINES.filter((line) => !line.includes(" SOA ")).join("\n");
const SEVERAL_PAGES = `${APEX}$GENERATE 1-400 h$ 60 TXT ${"x".repeat(250)}`;
const QUERY = encodeMessage(head("h7", Type.TXT));

function run(input: Uint8Array): string {
  checkPage(input);
  const children = childIds(input);
  if (input[1] !== ROOT_LEVEL) return `a page with ${children.length} children`;
  const zone = must("open the root", () => new PageCache(0).open(input));
  if (children.length === 0) checkServes(zone);
  try {
    return `rcode ${checkReply(QUERY, answerFrom(snapshotOf([zone]), QUERY)).rcode} of ${input.length} bytes`;
  } catch (error) {
    if (error instanceof MissingPage) return "a page is missing";
    throw error;
  }
}

export const prepare = () => ({
  // The long text would draw most mutations to where they change nothing.
  seeds: [APEX, WITH_NSEC, WITH_NSEC3, SAMPLES, SEVERAL_PAGES].map((text) =>
    rootPage(zoneOf(text.replace(/^big.*/m, ""))),
  ),
  mutate: overwriteBytes,
  run,
});
