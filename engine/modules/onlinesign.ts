import { Type } from "../protocol.ts";
import type { QueryModule } from "./module.ts";

const MADE_BY_SIGNING: readonly number[] = [Type.DNSKEY, Type.CDS, Type.CDNSKEY, Type.NSEC];

/** Picks out the answers that need the zone's keys. All others stay on the fast path. */
export const onlinesign: QueryModule = {
  defers: ({ query, zone }) => zone?.contents !== undefined && (query.dnssecOk || MADE_BY_SIGNING.includes(query.type)),
};
