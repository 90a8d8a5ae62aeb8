// The EDNS EXPIRE option (RFC 7314), by which a chain of secondaries expires together.

import { readU32, writeU32 } from "../bytes.ts";
import { EdnsOption } from "../protocol.ts";
import type { MessageHead } from "../wire/message.ts";

/** RFC 7314 §2. */
export const ASK_FOR_EXPIRE = { code: EdnsOption.EXPIRE, data: new Uint8Array(0) };

function optionIn({ edns }: MessageHead): Uint8Array | undefined {
  return edns?.options.find(({ code }) => code === EdnsOption.EXPIRE)?.data;
}

export function asksForExpire(request: MessageHead): boolean {
  return optionIn(request) !== undefined;
}

export function expireIn(reply: MessageHead): number | undefined {
  const data = optionIn(reply);
  return data?.length === 4 ? readU32(data, 0) : undefined;
}

export function withExpire<Reply extends MessageHead>(reply: Reply, seconds: number): Reply {
  if (reply.edns === undefined) return reply;
  const data = new Uint8Array(4);
  writeU32(data, 0, seconds);
  return { ...reply, edns: { ...reply.edns, options: [...reply.edns.options, { code: EdnsOption.EXPIRE, data }] } };
}

/** RFC 7314 §3: a primary gives the SOA's figure, and a secondary the time that its copy has left. */
export function secondsToExpiry(soaExpire: number, expiresAt: number | undefined, now: number): number {
  return expiresAt === undefined ? soaExpire : Math.max(Math.floor(expiresAt - now), 0);
}
