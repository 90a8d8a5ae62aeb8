import type { X509Certificate } from "node:crypto";
import { type Address, inRange, parsePeerAddress } from "../../../engine/address.ts";
import type { Client } from "../../../engine/answer/snapshot.ts";
import { equalBytes } from "../../../engine/bytes.ts";
import {
  canonicalText,
  equalNames,
  isAtOrBelow,
  isBelow,
  isWildcard,
  labelsOf,
  lowerName,
  type Name,
  parentName,
  parseName,
} from "../../../engine/name.ts";
import { unlessInvalid } from "../../../engine/problem.ts";
import type { ResourceRecord } from "../../../engine/record.ts";
import { typeName } from "../../../engine/records/types.ts";
import type { Acl, Remote, TsigKey, ZoneConfig } from "../../../schema/config/config.ts";
import { isPinned } from "../../client/remote/route.ts";

export type Action = Acl["action"][number];

/** A request, as far as the rules look at it. */
interface Attempt {
  readonly action: Action;
  readonly client: Client & {
    readonly certificate?: X509Certificate;
    /** An authority of `server.ca-file` has issued the certificate. */
    readonly isCertified?: boolean;
  };
  /** With `server.ca-file`, a remote's `cert-hostname` is asked of it as a client too. */
  readonly checksNames?: boolean;
  /** The key whose signature was verified. */
  readonly key: TsigKey | undefined;
  /** The update section of an UPDATE. */
  readonly changes: readonly Pick<ResourceRecord, "owner" | "type">[];
}

interface AclFacts {
  readonly automaticAcl: boolean;
  /** The addresses of the servers in the zone's NS records. */
  nameServers(): Promise<Address[]>;
}

/** Why the zone's rules refuse the attempt, or undefined if they allow it. The first rule that matches decides. */
export async function whyRefused(attempt: Attempt, zone: ZoneConfig, facts: AclFacts): Promise<string | undefined> {
  const { action, client } = attempt;
  if (facts.automaticAcl && isAllowedAutomatically(attempt, zone)) return undefined;
  let nearMiss: string | undefined;
  for (const rule of zone.acl) {
    // As in Knot, a rule about any action also decides on signed queries, and one with no action decides on all.
    const isAbout = action === "query" || rule.action.length === 0 || rule.action.includes(action);
    if (!isAbout || !matchesAsker(rule, attempt)) continue;
    if (rule["name-servers"] && !(await facts.nameServers()).some((own) => equalBytes(own, client.address))) continue;
    const stray = action === "update" && rule.action.length > 0 ? strayChange(rule, attempt, zone.domain) : undefined;
    if (stray !== undefined) {
      nearMiss ??= `the rule "${rule.id}" does not cover ${canonicalText(stray.owner)} ${typeName(stray.type)}`;
      continue;
    }
    if (rule.deny) return `the rule "${rule.id}" denies it`;
    return action === "query" || rule.action.length > 0 ? undefined : `the rule "${rule.id}" allows only queries`;
  }
  return nearMiss ?? `no rule in the zone's acl allows ${action} for this address and key`;
}

export function hasAddress(remote: Remote, address: Address): boolean {
  return remote.address.some(({ host }) => equalBytes(parsePeerAddress(host) ?? new Uint8Array(0), address));
}

function isAllowedAutomatically(attempt: Attempt, { master, notify }: ZoneConfig): boolean {
  // A secondary asks for the SOA, signed, before it asks for the zone.
  const trusted = { notify: master, transfer: notify, query: [...master, ...notify], update: [] }[attempt.action];
  return trusted.some((remote) => remote["automatic-acl"] && matchesRemote(remote, attempt, false));
}

function matchesAsker(rule: Acl, attempt: Attempt): boolean {
  const { client, key } = attempt;
  if (rule.protocol.length > 0 && !rule.protocol.some((protocol) => protocol === client.transport)) return false;
  if (rule["cert-key"].length > 0 && !isPinned(client.certificate, rule["cert-key"])) return false;
  if (rule["cert-hostname"].length > 0 && !isCertifiedFor(client, rule["cert-hostname"])) return false;
  if (rule.remote.length > 0) return rule.remote.some((remote) => matchesRemote(remote, attempt, rule.deny));
  const hasRightAddress = rule.address.length === 0 || rule.address.some((range) => inRange(client.address, range));
  return hasRightAddress && matchesKey(rule.key, key, rule.deny);
}

function isCertifiedFor({ certificate, isCertified }: Attempt["client"], names: readonly string[]): boolean {
  return isCertified === true && names.some((name) => certificate?.checkHost(name) !== undefined);
}

function matchesRemote(remote: Remote, { action, client, key, checksNames }: Attempt, denies: boolean): boolean {
  // A pinned primary may still send NOTIFY in the clear: that only makes us ask it, over TLS.
  if (action !== "notify" && !denies) {
    const { "cert-key": pins, "cert-hostname": names } = remote;
    if (pins.length > 0 && !isPinned(client.certificate, pins)) return false;
    if (checksNames && names.length > 0 && !isCertifiedFor(client, names)) return false;
  }
  return hasAddress(remote, client.address) && matchesKey(remote.key ? [remote.key] : [], key, denies);
}

/** With no key listed, an allowing rule is for unsigned requests and a denying rule for all. */
function matchesKey(listed: readonly TsigKey[], key: TsigKey | undefined, denies: boolean): boolean {
  if (listed.length === 0) return key === undefined || denies;
  return key !== undefined && listed.some(({ id }) => equalNames(id, key.id));
}

const OWNER_TESTS = { "sub-or-equal": isAtOrBelow, equal: equalNames, sub: isBelow, pattern: fitsPattern };

function fitsPattern(name: Name, pattern: Name): boolean {
  if (name.length === 1 || pattern.length === 1) return name.length === pattern.length;
  const isSameLabel = equalBytes(labelsOf(lowerName(name))[0], labelsOf(lowerName(pattern))[0]);
  return (isSameLabel || isWildcard(pattern)) && fitsPattern(parentName(name), parentName(pattern));
}

function strayChange(rule: Acl, { changes, key }: Attempt, origin: Name): Attempt["changes"][number] | undefined {
  const types = rule["update-type"];
  const owners = allowedOwners(rule, key, origin);
  const isOwner = OWNER_TESTS[rule["update-owner-match"]];
  return changes.find(
    ({ owner, type }) =>
      (types.length > 0 && !types.includes(type)) || (owners && !owners.some((name) => isOwner(owner, name))),
  );
}

/** Undefined for any owner. */
function allowedOwners(rule: Acl, key: TsigKey | undefined, origin: Name): Name[] | undefined {
  if (rule["update-owner"] === undefined) return undefined;
  if (rule["update-owner"] === "zone") return [origin];
  if (rule["update-owner"] === "key") return key ? [key.id] : [];
  // A relative name may be too long under this zone, and then no owner is at or below it.
  return rule["update-owner-name"].flatMap((text) => unlessInvalid(() => [parseName(text, origin)]) ?? []);
}
