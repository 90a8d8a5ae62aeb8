import { readU16 } from "../../engine/bytes.ts";
import type { Name } from "../../engine/name.ts";
import { canonicalText } from "../../engine/name.ts";
import { EdnsOption, ExtendedError } from "../../engine/protocol.ts";
import type { Message } from "../../engine/wire/message.ts";
import { Recent } from "../platform/recent.ts";

const KEPT_NAMES = 200;

/** What the chain has done since the start. The packet cache's answers are counted by the thread that gives them. */
export class ResolverCounts {
  readonly lookups = { hits: 0, misses: 0 };
  blocked = 0;
  /** A name that is asked again soon comes from the packet cache, and is not listed again. */
  readonly blockedNames = new Recent<{ name: string; at: number }>(KEPT_NAMES);

  /** RFC 8914 §4.16. So a name that an upstream says it has blocked counts too. */
  noteAnswer(name: Name, { edns }: Message, now: number): void {
    const errors = edns?.options.filter(({ code }) => code === EdnsOption.EXTENDED_ERROR) ?? [];
    if (!errors.some(({ data }) => readU16(data, 0) === ExtendedError.BLOCKED)) return;
    this.blocked++;
    this.blockedNames.add({ name: canonicalText(name), at: now });
  }
}
