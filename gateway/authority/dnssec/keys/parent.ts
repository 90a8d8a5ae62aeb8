// What is asked of, and sent to, the servers of the parent zone.

import { readU16 } from "../../../../engine/bytes.ts";
import { equalNames, isBelow, type Name, parentName, ROOT } from "../../../../engine/name.ts";
import { messageOf } from "../../../../engine/problem.ts";
import { Class, Flag, Opcode, Rcode, rcodeName, Type } from "../../../../engine/protocol.ts";
import type { Message } from "../../../../engine/wire/message.ts";
import type { Remote } from "../../../../schema/config/config.ts";
import type { Conversation } from "../../../client/remote/conversation.ts";
import type { Remotes } from "../../../client/remote/remotes.ts";
import { dsMatches } from "../../../zone/dnssec/ds.ts";

export interface ParentDs {
  /** The remote's id. */
  readonly parent: string;
  /** Empty if the parent has none, or on an error. `keyId` is that of the key of ours that it matches. */
  readonly ds: readonly { tag: number; matches: boolean; keyId: string | undefined; ttl: number }[];
  readonly error: string | undefined;
}

export async function askForDs(
  remotes: Remotes,
  remote: Remote,
  zone: Name,
  keys: readonly { id?: string; dnskey: Uint8Array }[],
): Promise<ParentDs> {
  try {
    // The parent may be a validating resolver, hence RD.
    const questions = [{ name: zone, type: Type.DS, class: Class.IN }];
    const { answers } = await remotes.converse(remote, async (talk) =>
      accepted(await talk.ask({ flags: Flag.RD, questions }), Rcode.NXDOMAIN),
    );
    const ds = answers
      .filter(({ owner, type }) => type === Type.DS && equalNames(owner, zone))
      .map(({ rdata, ttl }) => {
        const key = keys.find(({ dnskey }) => dsMatches(rdata, zone, dnskey));
        return { tag: readU16(rdata, 0), matches: key !== undefined, keyId: key?.id, ttl };
      });
    return { parent: remote.id, ds, error: undefined };
  } catch (error) {
    return { parent: remote.id, ds: [], error: messageOf(error) };
  }
}

/** Replaces the zone's DS set by a dynamic update (RFC 2136 §2.5.2 and §2.5.1). */
export function pushDs(remotes: Remotes, remote: Remote, zone: Name, ds: Uint8Array[], ttl: number): Promise<void> {
  return remotes.converse(remote, async (talk) => {
    const record = { owner: zone, type: Type.DS };
    const update = {
      opcode: Opcode.UPDATE,
      questions: [{ name: await parentZoneOf(talk, zone), type: Type.SOA, class: Class.IN }],
      authorities: [
        { ...record, class: Class.ANY, ttl: 0, rdata: Uint8Array.of() },
        ...ds.map((rdata) => ({ ...record, class: Class.IN, ttl, rdata })),
      ],
    };
    accepted(await talk.ask(update));
  });
}

/** The parent zone may begin more than one label up, and then its SOA comes as the authority for a denial. */
async function parentZoneOf(talk: Conversation, zone: Name): Promise<Name> {
  const name = parentName(zone);
  const reply = await talk.ask({ questions: [{ name, type: Type.SOA, class: Class.IN }] });
  // RFC 6604 §3: the rest of such a reply is about the target. No apex is an alias, so the zone begins further up.
  const isAlias = reply.answers.some(({ owner, type }) => type === Type.CNAME && equalNames(owner, name));
  if (isAlias && !equalNames(name, ROOT)) return parentZoneOf(talk, name);
  const { answers, authorities } = accepted(reply, Rcode.NXDOMAIN);
  const soa = [...answers, ...authorities].find(({ owner, type }) => type === Type.SOA && isBelow(zone, owner));
  if (!soa) throw new Error("it does not serve the parent zone");
  return soa.owner;
}

export function accepted(reply: Message, also: number = Rcode.NOERROR): Message {
  if (reply.rcode === Rcode.NOERROR || reply.rcode === also) return reply;
  throw new Error(`the reply is ${rcodeName(reply.rcode)}`);
}
