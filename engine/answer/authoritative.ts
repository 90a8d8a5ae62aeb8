import {
  findSet,
  firstRdata,
  firstSet,
  flagsOf,
  NodeFlag,
  nextSet,
  setCount,
  ttlOfSet,
  typeOfSet,
} from "../image/node.ts";
import type { Zone } from "../image/zone.ts";
import { endsWithName, MAX_NAME_LENGTH, nameLengthAt } from "../name.ts";
import { Flag, Rcode, Type } from "../protocol.ts";
import type { RRset } from "../record.ts";
import { AdditionalWriter, hostOffsetOf } from "./additional.ts";
import { DenialWriter } from "./denial.ts";
import { Match, MatchKind } from "./match.ts";
import type { Query } from "./query.ts";
import { type Reply, Section } from "./reply.ts";
import { SetWriter } from "./sets.ts";
import { type Signing, signingOf } from "./signing.ts";

/** What looking up one name came to. */
export const Result = {
  ANSWER: 0,
  NO_DATA: 1,
  NO_NAME: 2,
  REFERRAL: 3,
  /** A CNAME or DNAME gave another name to look up. */
  ALIAS: 4,
} as const;
export type Result = (typeof Result)[keyof typeof Result];

/** What may answer for a name in the zone's place. */
export interface RecordSource {
  /** A set of the type asked for, a CNAME, or one with no records; undefined leaves the name to the zone. */
  records(match: Match): RRset | undefined;
}

/** As in Knot. A resolver asks again for the rest of a longer chain. */
const MAX_ALIASES = 5;

/** Answers a question from one zone (RFC 1034 §4.3.2). After `answer`, the fields tell how it went. */
export class AuthoritativeAnswer {
  /** The question's name, then each name that an alias led to. The first `steps` were looked up. */
  readonly chain: readonly Match[];
  steps = 0;
  result: Result = Result.ANSWER;
  /** The aliases loop, or go on beyond the answer. */
  isCutShort = false;
  readonly #query: Query;
  readonly #reply: Reply;
  readonly #sets: SetWriter;
  readonly #denial: DenialWriter;
  readonly #additional: AdditionalWriter;
  /** The answer's set, if it names hosts. */
  #hosts = 0;

  constructor(query: Query, reply: Reply) {
    this.chain = [new Match(query.name), ...Array.from({ length: MAX_ALIASES }, () => new Match())];
    this.#query = query;
    this.#reply = reply;
    this.#sets = new SetWriter(reply);
    this.#denial = new DenialWriter(this.#sets);
    this.#additional = new AdditionalWriter(this.#sets);
  }

  answer(zone: Zone, rotate: boolean, source?: RecordSource): void {
    const query = this.#query;
    const reply = this.#reply;
    const signing = query.dnssecOk ? signingOf(zone) : null;
    this.#sets.signed = signing !== null;
    this.#sets.rotation = rotate ? query.id : 0;
    this.#hosts = this.steps = 0;
    this.isCutShort = false;

    let match = this.chain[0];
    match.nameLength = query.nameLength;
    for (;;) {
      this.steps++;
      match.locate(zone);
      const made = source?.records(match);
      this.result = made === undefined ? this.#lookUp(zone, match) : this.#answerWithMade(made, match);
      if (this.result !== Result.ALIAS) break;
      const next = this.chain[this.steps];
      // The zone cannot speak for a name outside it, even if we serve that name's zone too.
      if (!endsWithName(next.name, next.nameLength, zone.origin)) break;
      match = next;
    }
    // RFC 1035 §4.1.1: AA is about the first name in the answer, or the question if there is none.
    if (this.result !== Result.REFERRAL || this.steps > 1) reply.flags |= Flag.AA;
    // RFC 6604 §3: the rcode is about the last name.
    if (this.result === Result.NO_NAME) reply.rcode = Rcode.NXDOMAIN;

    reply.section = Section.AUTHORITY;
    if (this.result === Result.REFERRAL) this.#refer(zone, match);
    else if (this.result === Result.NO_DATA || this.result === Result.NO_NAME) {
      this.#sets.putNegativeSoa(zone, match.name, match.ancestorAt(0));
    }
    if (signing !== null) this.#prove(zone, signing, match);

    reply.section = Section.ADDITIONAL;
    if (this.#hosts !== 0) this.#additional.write(zone, this.#hosts, this.result === Result.REFERRAL ? match.entry : 0);
  }

  #lookUp(zone: Zone, match: Match): Result {
    const { arena } = zone;
    const { type } = this.#query;
    const { kind, entry } = match;
    if (kind === MatchKind.NONE) return Result.NO_NAME;
    if (kind === MatchKind.DNAME) return this.#followDname(zone, match);
    // RFC 4035 §3.1.4.1: the DS of a delegation is the parent's own data.
    const atOwnName = kind !== MatchKind.DELEGATION || match.depth === match.key.depth;
    if (flagsOf(arena, entry) & NodeFlag.DELEGATION && !(type === Type.DS && atOwnName)) return Result.REFERRAL;

    // RFC 4035 §2.5: RRSIG and NSEC may stand beside a CNAME.
    const followsAliases = type !== Type.CNAME && type !== Type.ANY && type !== Type.RRSIG && type !== Type.NSEC;
    const cname = followsAliases ? findSet(arena, entry, Type.CNAME) : 0;
    if (cname !== 0) return this.#followCname(zone, match, cname);

    if (type === Type.ANY) return this.#answerAny(zone, match);
    // A query for RRSIG is as good an amplifier as ANY, and gets the signatures of one type.
    return this.#answerWith(zone, match, findSet(arena, entry, type));
  }

  #answerWithMade({ type, ttl, rdatas }: RRset, match: Match): Result {
    const reply = this.#reply;
    if (rdatas.length === 0) return Result.NO_DATA;
    const follows = type === Type.CNAME && this.#query.type !== Type.CNAME;
    if (follows && this.#loopsOrRunsOver(match)) return this.#endChain();
    for (let i = 0; i < rdatas.length && !reply.truncated; i++) {
      const rdata = rdatas[(i + this.#sets.rotation) % rdatas.length];
      if (reply.addRecord(match.name, type, ttl, rdata, rdata.length)) continue;
      reply.clear();
      reply.flags |= Flag.TC;
    }
    if (!follows) return Result.ANSWER;
    this.chain[this.steps].copyName(0, rdatas[0], 0, rdatas[0].length);
    return Result.ALIAS;
  }

  /** RFC 8482 §4.1: ANY gets one type. As in Knot, it is the lowest. */
  #answerAny(zone: Zone, match: Match): Result {
    const { arena } = zone;
    let left = setCount(arena, match.entry);
    if (left === 0) return Result.NO_DATA;
    let set = firstSet(arena, match.entry);
    // RRSIG is the one type with several sets.
    for (; left > 1 && typeOfSet(arena, nextSet(arena, set)) === typeOfSet(arena, set); left--) {
      this.#answerWith(zone, match, set);
      set = nextSet(arena, set);
    }
    return this.#answerWith(zone, match, set);
  }

  #answerWith(zone: Zone, match: Match, set: number): Result {
    const { arena } = zone;
    const { kind, entry } = match;
    if (set === 0) return Result.NO_DATA;
    const isRepeat = typeOfSet(arena, set) === Type.DNAME && kind === MatchKind.EXACT && this.#hasFollowedDname(entry);
    if (!isRepeat) this.#sets.put(zone, entry, set, match.name, 0);
    if (hostOffsetOf(typeOfSet(arena, set)) >= 0) this.#hosts = set;
    return Result.ANSWER;
  }

  #followCname(zone: Zone, match: Match, cname: number): Result {
    if (this.#loopsOrRunsOver(match)) return this.#endChain();
    this.#sets.put(zone, match.entry, cname, match.name, 0);
    const target = firstRdata(cname);
    this.chain[this.steps].copyName(0, zone.arena.bytes, target, target + nameLengthAt(zone.arena.bytes, target));
    return Result.ALIAS;
  }

  /** RFC 6672 §3.2: the DNAME, then a CNAME made from it. */
  #followDname(zone: Zone, match: Match): Result {
    const { arena } = zone;
    if (this.#loopsOrRunsOver(match)) return this.#endChain();
    const dname = findSet(arena, match.entry, Type.DNAME);
    const prefixLength = match.ancestorAt(match.depth);
    if (!this.#hasFollowedDname(match.entry)) this.#sets.put(zone, match.entry, dname, match.name, prefixLength);
    const target = firstRdata(dname);
    const targetLength = nameLengthAt(arena.bytes, target);
    if (prefixLength + targetLength > MAX_NAME_LENGTH) {
      this.#reply.rcode = Rcode.YXDOMAIN;
      return Result.ANSWER;
    }
    const next = this.chain[this.steps];
    next.copyName(0, match.name, 0, prefixLength);
    next.copyName(prefixLength, arena.bytes, target, target + targetLength);
    const reply = this.#reply;
    if (
      !reply.truncated &&
      !reply.addRecord(match.name, Type.CNAME, ttlOfSet(arena, dname), next.name, next.nameLength)
    ) {
      reply.flags |= Flag.TC;
    }
    return this.#query.type === Type.CNAME ? Result.ANSWER : Result.ALIAS;
  }

  #loopsOrRunsOver(match: Match): boolean {
    for (let step = 0; step < this.steps - 1; step++) {
      if (sameName(this.chain[step], match)) return true;
    }
    return this.steps > MAX_ALIASES;
  }

  /** A chain may pass one DNAME several times, and the answer has it once. */
  #hasFollowedDname(entry: number): boolean {
    for (let step = 0; step < this.steps - 1; step++) {
      if (this.chain[step].kind === MatchKind.DNAME && this.chain[step].entry === entry) return true;
    }
    return false;
  }

  /** Ends a chain that loops or is too long, leaving out the name just looked up. */
  #endChain(): Result {
    this.steps--;
    this.isCutShort = true;
    return Result.ANSWER;
  }

  #refer(zone: Zone, match: Match): void {
    const sets = this.#sets;
    const { entry } = match;
    const isWildcard = match.kind === MatchKind.WILDCARD;
    const owner = isWildcard ? sets.nameOf(zone, entry) : match.name;
    const ownerAt = isWildcard ? 0 : match.ancestorAt(match.depth);
    this.#hosts = findSet(zone.arena, entry, Type.NS);
    sets.put(zone, entry, this.#hosts, owner, ownerAt);
    // RFC 4035 §3.1.4: a signed referral has the DS, or else the proof that there is none.
    const ds = sets.signed ? findSet(zone.arena, entry, Type.DS) : 0;
    if (ds !== 0) sets.put(zone, entry, ds, owner, ownerAt);
  }

  #prove(zone: Zone, signing: Signing, last: Match): void {
    const denial = this.#denial;
    denial.reset();
    if (this.result === Result.NO_NAME) denial.noName(zone, signing, last);
    const insecure = this.result === Result.REFERRAL && findSet(zone.arena, last.entry, Type.DS) === 0;
    if (this.result === Result.NO_DATA || insecure) denial.noData(zone, signing, last);
    for (let step = 0; step < this.steps; step++) {
      if (this.chain[step].kind === MatchKind.WILDCARD) denial.noCloserMatch(zone, signing, this.chain[step]);
    }
  }
}

function sameName(a: Match, b: Match): boolean {
  let same = 0;
  while (same < a.nameLength && a.name[same] === b.name[same]) same++;
  return same === a.nameLength;
}
