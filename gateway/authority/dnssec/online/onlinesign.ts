// Signs each reply as it is sent. A denial is one NSEC record at the name asked for, which says that the name exists
// and lacks the type (RFC 9824 §3), so no other name of the zone can be learnt from it.

import { concatBytes, equalBytes } from "../../../../engine/bytes.ts";
import { bitmapOf } from "../../../../engine/dnssec/chain.ts";
import { PROOF_TYPES } from "../../../../engine/dnssec/rrsets.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import {
  childName,
  equalNames,
  isBelow,
  lowerName,
  MAX_LABEL_LENGTH,
  MAX_NAME_LENGTH,
  type Name,
  parentName,
} from "../../../../engine/name.ts";
import { InputError } from "../../../../engine/problem.ts";
import { Class, Rcode, Type } from "../../../../engine/protocol.ts";
import { decodeMessage, encodeMessage, type Message, type MessageRecord } from "../../../../engine/wire/message.ts";
import type { Policy } from "../../../../schema/config/options/dnssec.ts";
import type { Context } from "../../../platform/context.ts";
import type { OnlineSigning, OptionsOf } from "../../../server/module/running.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { SigningKey } from "../keys/keyset.ts";
import type { KeyService } from "../keys/service.ts";
import { openKeys } from "../signing/zone-keys.ts";
import { AnswerSigner } from "./answer-signer.ts";

/** Keys are looked up again, and signatures made anew, after this long. */
const SIGNER_SECONDS = 10;

export class OnlineSigner implements OnlineSigning {
  readonly #context: Context<{ keys: KeyService }>;
  /** For each zone that is being asked about. */
  readonly #signers = new Map<Zone, Promise<AnswerSigner>>();

  constructor(context: Context<{ keys: KeyService }>) {
    this.#context = context;
  }

  async signReply(
    zone: ManagedZone,
    reply: Uint8Array,
    options: OptionsOf<"mod-onlinesign">,
  ): Promise<Uint8Array | undefined> {
    const { contents } = zone;
    const unsigned = decodeMessage(reply);
    if (!contents || (unsigned.rcode !== Rcode.NOERROR && unsigned.rcode !== Rcode.NXDOMAIN)) return undefined;
    const signer = await this.#signerOf(zone, contents, options.policy);
    const whole = complete(withoutProofs(unsigned), contents, signer, options["nsec-bitmap"]);
    return encodeMessage(whole.edns?.dnssecOk ? signed(whole, contents, signer) : whole);
  }

  async signAnswers(zone: ManagedZone, reply: Uint8Array, policy: Policy): Promise<Uint8Array | undefined> {
    const whole = decodeMessage(reply);
    const published = zone.contents?.rrset(zone.origin, Type.DNSKEY)?.rdatas;
    if (!whole.edns?.dnssecOk || !zone.contents || !published) return undefined;
    const signer = await this.#signerOf(zone, zone.contents, policy, ({ dnskey }) =>
      published.some((other) => equalBytes(other, dnskey)),
    );
    return encodeMessage({ ...whole, answers: signer.sign(whole.answers) });
  }

  #signerOf(
    zone: ManagedZone,
    contents: Zone,
    policy: Policy,
    accepts = (_key: SigningKey): boolean => true,
  ): Promise<AnswerSigner> {
    const known = this.#signers.get(contents);
    if (known) return known;
    const { keys, clock } = this.#context;
    const signer = keys.keysetFor(zone, contents, policy).then(async (keyset) => {
      const usable = await openKeys(keyset.keys.filter(accepts));
      if (usable.some(({ zsk }) => zsk)) {
        return new AnswerSigner(zone.origin, usable, keyset.records, Math.floor(clock.now()), policy["rrsig-lifetime"]);
      }
      throw new InputError({ cause: "the zone has no key to sign with", fix: "see `sheetbend keys`" });
    });
    this.#signers.set(contents, signer);
    clock.after(Math.min(SIGNER_SECONDS, policy["rrsig-lifetime"] / 4), () => this.#signers.delete(contents));
    return signer;
  }
}

/** Those of a zone file that was signed once are by other keys. */
function withoutProofs(reply: Message): Message {
  const bare = (section: Message["answers"]): MessageRecord[] =>
    section.filter(({ type }) => !PROOF_TYPES.includes(type));
  const { answers, authorities, additionals } = reply;
  return { ...reply, answers: bare(answers), authorities: bare(authorities), additionals: bare(additionals) };
}

/** Adds the records that only signing makes: the keys, a delegation's DS and the NSEC of a denial. */
function complete(reply: Message, zone: Zone, signer: AnswerSigner, claimed: readonly number[]): Message {
  const { answers, authorities, questions, edns } = reply;
  const [{ type }] = questions;
  const target = answers.findLast((record) => record.type === Type.CNAME && type !== Type.CNAME)?.rdata;
  const name = lowerName(target ?? questions[0].name);
  const isApex = equalNames(name, zone.origin);
  const keys = isApex ? signer.apexRecords.filter((record) => record.type === type) : [];
  const answering = (records: MessageRecord[]): Message => {
    const aliases = answers.filter((record) => record.type !== type);
    return { ...reply, rcode: Rcode.NOERROR, answers: [...aliases, ...records], authorities: [] };
  };
  if (keys.length > 0) return answering(keys.map((record) => ({ ...record, class: Class.IN })));

  if (authorities.some((record) => record.type === Type.SOA)) {
    const own = typesAt(zone, name);
    const others = isApex ? signer.apexRecords.map((record) => record.type) : [];
    // Another module may make these up, and a resolver must not infer that they are absent (RFC 8198 §5.1).
    const possible = [...own, ...others, ...(isCut(zone, name) ? [] : claimed)].filter((other) => other !== type);
    const nsec = nsecAt(zone, name, possible);
    if (type === Type.NSEC) return answering([nsec]);
    return edns?.dnssecOk ? { ...reply, rcode: Rcode.NOERROR, authorities: [...authorities, nsec] } : reply;
  }

  const cut = authorities.find((record) => record.type === Type.NS && isBelow(record.owner, zone.origin));
  if (cut === undefined || !edns?.dnssecOk) return reply;
  const owner = lowerName(cut.owner);
  const ds = zone.rrset(owner, Type.DS);
  const proof = ds?.rdatas.map((rdata) => ({ ...cut, type: Type.DS, ttl: ds.ttl, rdata }));
  const delegation = authorities.filter((record) => record.type === Type.NS);
  return { ...reply, authorities: [...delegation, ...(proof ?? [nsecAt(zone, owner, [Type.NS])])] };
}

/** RFC 4035 §2.2: a delegation's NS records and glue are not signed. */
function signed(reply: Message, zone: Zone, signer: AnswerSigner): Message {
  const isNoGlue = ({ owner }: MessageRecord): boolean => {
    const node = zone.names.get(lowerName(owner));
    return !node?.delegation && !node?.occluded;
  };
  return {
    ...reply,
    answers: signer.sign(reply.answers),
    authorities: signer.sign(reply.authorities, (record) => record.type !== Type.NS || isNoGlue(record)),
    additionals: signer.sign(reply.additionals, isNoGlue),
  };
}

function isCut(zone: Zone, name: Name): boolean {
  return zone.names.get(name)?.delegation === true;
}

/** Those of the name, or of the wildcard that stands for it (RFC 4592 §3.3.1). */
function typesAt(zone: Zone, name: Name): number[] {
  if (isCut(zone, name)) return [Type.NS];
  let encloser = name;
  while (isBelow(encloser, zone.origin) && !zone.names.get(encloser)) encloser = parentName(encloser);
  return zone.names.get(encloser === name ? name : childName("*", encloser))?.rrsets.map(({ type }) => type) ?? [];
}

function nsecAt(zone: Zone, owner: Name, types: readonly number[]): MessageRecord {
  // RFC 9824 §3.4: the names below a delegation are not ours to deny, so its successor lies beside it.
  const hasChildren = !isCut(zone, owner) && owner.length + 2 <= MAX_NAME_LENGTH;
  const next = hasChildren ? childName(Uint8Array.of(0), owner) : nameBeside(owner, zone.origin);
  const bitmap = bitmapOf([...new Set([...types, Type.RRSIG, Type.NSEC])]);
  // RFC 9077 §3.
  const ttl = Math.min(zone.soaRecord.ttl, zone.soa.minimum);
  return { owner, type: Type.NSEC, class: Class.IN, ttl, rdata: concatBytes([next, bitmap]) };
}

/** RFC 4471 §3.1.2: the first name after `name` and all that is below it. */
function nameBeside(name: Name, origin: Name): Name {
  if (!isBelow(name, origin)) return origin;
  const parent = parentName(name);
  const label = name.slice(1, 1 + name[0]);
  if (label.length < MAX_LABEL_LENGTH && name.length < MAX_NAME_LENGTH) {
    return childName(Uint8Array.of(...label, 0), parent);
  }
  const last = label.findLastIndex((byte) => byte < 0xff);
  if (last < 0) return nameBeside(parent, origin);
  // Capitals sort as small letters, so "[" comes after "@".
  const raised = label[last] === 0x40 ? 0x5b : label[last] + 1;
  return childName(Uint8Array.of(...label.subarray(0, last), raised), parent);
}
