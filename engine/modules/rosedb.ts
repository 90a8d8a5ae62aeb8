import { Section } from "../answer/reply.ts";
import { canonicalText } from "../name.ts";
import { Class, Flag, Rcode, Type } from "../protocol.ts";
import type { ResourceRecord } from "../record.ts";
import type { QueryModule } from "./module.ts";

export interface RosedbSpec {
  readonly name: "mod-rosedb";
  /** In canonical form. */
  readonly records: readonly ResourceRecord[];
}

/** Answers for the names in a list, and all names below them, before any zone is searched. */
export function rosedb({ records }: RosedbSpec): QueryModule {
  const byName = Map.groupBy(records, ({ owner }) => canonicalText(owner));

  function closest(name: Uint8Array): readonly ResourceRecord[] | undefined {
    for (let at = 0; ; at += name[at] + 1) {
      const found = byName.get(canonicalText(name.subarray(at)));
      if (found !== undefined || name[at] === 0) return found;
    }
  }

  return {
    begin({ query, reply }) {
      const own = query.isLookup && query.class === Class.IN && byName.size > 0 ? closest(query.name) : undefined;
      if (own === undefined) return false;
      const typed = own.filter(({ type }) => type === query.type || query.type === Type.ANY);
      const answers = typed.length > 0 ? typed : own.filter(({ type }) => type === Type.CNAME);
      let fits = answers.every(({ type, ttl, rdata }) => reply.addRecord(query.name, type, ttl, rdata, rdata.length));
      reply.section = Section.AUTHORITY;
      fits &&= own
        .filter(({ type }) => type === Type.NS || type === Type.SOA)
        .every(({ owner, type, ttl, rdata }) => reply.addRecord(owner, type, ttl, rdata, rdata.length));
      if (!fits) reply.clear();
      reply.flags |= fits ? Flag.AA : Flag.AA | Flag.TC;
      // As in Knot, a type that the entry lacks is NXDOMAIN, which is how a name is blocked.
      if (answers.length === 0) reply.rcode = Rcode.NXDOMAIN;
      return true;
    },
  };
}
