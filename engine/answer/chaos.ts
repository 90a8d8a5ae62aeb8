import { formatName } from "../name.ts";
import { Class, Rcode, Type } from "../protocol.ts";
import type { Query } from "./query.ts";
import type { Reply } from "./reply.ts";
import type { AnswerSettings } from "./snapshot.ts";

/** RFC 4892 §2. */
const SETTING_BY_NAME = new Map<string, "identity" | "version">([
  ["id.server.", "identity"],
  ["hostname.bind.", "identity"],
  ["version.server.", "version"],
  ["version.bind.", "version"],
]);

export function answerChaos(query: Query, reply: Reply, settings: AnswerSettings): void {
  const setting = query.type === Type.TXT ? SETTING_BY_NAME.get(formatName(query.name)) : undefined;
  if (setting === undefined || settings[setting] === "") return reply.fail(Rcode.REFUSED);
  const text = new TextEncoder().encode(settings[setting]).subarray(0, 255);
  reply.addRecord(query.name, Type.TXT, 0, Uint8Array.of(text.length, ...text), 1 + text.length, Class.CH);
}
