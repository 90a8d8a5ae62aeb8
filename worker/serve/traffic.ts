/** What the optional bindings of wrangler.toml add to a query. */

import { formatAddress, parsePeerAddress, subnetOf } from "../../engine/address.ts";
import { readU16 } from "../../engine/bytes.ts";
import { nameLengthAt } from "../../engine/name.ts";
import { HEADER_LENGTH, rcodeName } from "../../engine/protocol.ts";
import { typeName } from "../../engine/records/types.ts";
import { RCODE_MASK } from "../../engine/wire/layout.ts";
import { PUBLISH_PATH } from "../../schema/edge/protocol.ts";
import { READ_PATH } from "../../schema/edge/reading.ts";

const TOO_MANY = { error: "too many queries from this address; ask more slowly" };

/** One point of Analytics Engine. It tells nothing of who asked, nor of the name below the zone. */
export function countQuery(dataset: AnalyticsEngineDataset, zone: string, reply: Uint8Array): void {
  const type = typeName(readU16(reply, HEADER_LENGTH + nameLengthAt(reply, HEADER_LENGTH)));
  // An index takes 96 bytes.
  dataset.writeDataPoint({ indexes: [zone.slice(-96)], blobs: [zone, type, rcodeName(reply[3] & RCODE_MASK)] });
}

/** A refusal if the client is past the limit. Publishers and mirrors are not limited, and a failing limiter lets all in. */
export async function overLimit(limiter: RateLimit, { url, headers }: Request): Promise<Response | undefined> {
  const { pathname } = new URL(url);
  const address = parsePeerAddress(headers.get("cf-connecting-ip") ?? "");
  if (!address || pathname.startsWith(PUBLISH_PATH) || pathname.startsWith(READ_PATH)) return undefined;
  // An IPv6 host can use any address of its /64.
  const key = formatAddress(subnetOf(address, 64).first);
  const { success } = await limiter.limit({ key }).catch(() => ({ success: true }));
  if (success) return undefined;
  return Response.json(TOO_MANY, { status: 429, headers: { "retry-after": "10", "access-control-allow-origin": "*" } });
}
