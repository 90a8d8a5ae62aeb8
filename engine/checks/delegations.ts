import { readU16 } from "../bytes.ts";
import { setOf } from "../dnssec/rrsets.ts";
import { findSet } from "../image/node.ts";
import type { ZoneNode } from "../image/node-tree.ts";
import { entriesOf } from "../image/tree.ts";
import type { Zone } from "../image/zone.ts";
import { childName, equalNames, formatName, isAtOrBelow, type Name, parentName } from "../name.ts";
import { Type } from "../protocol.ts";
import { type Finding, finding } from "./finding.ts";

/** Bytes in a DS digest, by its type: RFC 4034 §5.1.4, RFC 4509, RFC 5933, RFC 6605. */
const DIGEST_BYTES: Partial<Record<number, number>> = { 1: 20, 2: 32, 3: 32, 4: 48 };

/** The extra checks of NS, glue and DS records. */
export function* checkDelegations(zone: Zone): Generator<Finding> {
  const { arena, layout, names, origin } = zone;
  if (zone.rrset(origin, Type.NS) === undefined) {
    yield finding(origin, Type.SOA, "has no NS records", "add one for each of the zone's name servers");
  }
  for (const entries of [[layout.apex], entriesOf(arena, layout.namesTop)]) {
    for (const entry of entries) {
      const isOfInterest = findSet(arena, entry, Type.NS) !== 0 || findSet(arena, entry, Type.DS) !== 0;
      const node = isOfInterest ? names.nodeAt(entry) : undefined;
      if (node === undefined || node.occluded) continue;
      yield* checkGlue(zone, node);
      yield* checkDs(node);
    }
  }
}

function* checkGlue(zone: Zone, node: ZoneNode): Generator<Finding> {
  for (const server of setOf(node, Type.NS)?.rdatas ?? []) {
    if (!isAtOrBelow(server, zone.origin) || hasAddress(zone, server, node.name)) continue;
    const fix = "add an A or AAAA record for it";
    yield finding(
      node.name,
      Type.NS,
      `has the name server ${formatName(server)}, which has no address in the zone`,
      fix,
    );
  }
}

function hasAddress(zone: Zone, server: Name, cut: Name): boolean {
  const { names } = zone;
  let encloser = server;
  while (names.get(encloser) === undefined) encloser = parentName(encloser);
  // RFC 9471 §2.2: a server in a sibling zone can be looked up there.
  const above = names.get(encloser);
  const isInSibling =
    (above?.delegation || above?.occluded) && (equalNames(cut, zone.origin) || !isAtOrBelow(server, cut));
  const node = encloser === server ? above : names.get(childName("*", encloser));
  return (setOf(node, Type.A) ?? setOf(node, Type.AAAA)) !== undefined || isInSibling === true;
}

function* checkDs(node: ZoneNode): Generator<Finding> {
  const rdatas = setOf(node, Type.DS)?.rdatas ?? [];
  const fault = (predicate: string, fix: string): Finding => finding(node.name, Type.DS, predicate, fix);
  if (rdatas.length > 0 && !node.delegation) {
    yield fault("has a DS record but is not a delegation", "put the DS in the parent zone, beside the NS records");
  }
  for (const rdata of rdatas) {
    const [ds, expected, length] = [`a DS for key ${readU16(rdata, 0)}`, DIGEST_BYTES[rdata[3]], rdata.length - 4];
    const fix = "copy the DS from the child zone again";
    if (expected === undefined) yield fault(`has ${ds} with the unknown digest type ${rdata[3]}`, fix);
    else if (length !== expected) yield fault(`has ${ds} with a digest of ${length} bytes, not ${expected}`, fix);
  }
}
