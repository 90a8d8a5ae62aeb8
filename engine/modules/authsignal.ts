import { MatchKind } from "../answer/match.ts";
import { concatBytes, equalBytes } from "../bytes.ts";
import { childName, nameLengthAt, ROOT } from "../name.ts";
import { Type } from "../protocol.ts";
import type { QueryModule } from "./module.ts";
import { NO_DATA } from "./module.ts";

const DSBOOT = childName("_dsboot", ROOT).subarray(0, -1);

/** In a `_signal.NS-NAME` zone, `_dsboot.ZONE` has the CDS and CDNSKEY records of ZONE (RFC 9615 §3.1, §3.2). */
export const authsignal: QueryModule = {
  records({ query, zone, zones }, { kind, name }) {
    if (kind !== MatchKind.NONE || zone === undefined) return undefined;
    // RFC 8020 §2: any other name may lie above a signal, and so must not be denied.
    if (!equalBytes(name.subarray(0, DSBOOT.length), DSBOOT)) return NO_DATA;
    const origin = concatBytes([name.subarray(DSBOOT.length, nameLengthAt(name, 0) - zone.origin.length), ROOT]);
    const child = zones?.closest(origin, 0);
    if (child?.contents === undefined || child.isCatalog || child.origin.length !== origin.length) return undefined;
    const isSignal = query.type === Type.CDS || query.type === Type.CDNSKEY;
    return (isSignal ? child.contents.rrset(origin, query.type) : undefined) ?? NO_DATA;
  },
};
