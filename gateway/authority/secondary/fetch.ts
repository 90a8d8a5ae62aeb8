import { KEY_TYPES } from "../../../engine/dnssec/rrsets.ts";
import { Zone } from "../../../engine/image/zone.ts";
import { equalNames } from "../../../engine/name.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { Class, Flag, Rcode, rcodeName, Type } from "../../../engine/protocol.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import { readSoa, withSoaSerial } from "../../../engine/soa.ts";
import { type Assembly, assemble } from "../../../engine/transfer/assemble.ts";
import { ASK_FOR_EXPIRE, expireIn } from "../../../engine/transfer/expire-option.ts";
import { IncomingTransfer, shareMessages, tooLarge } from "../../../engine/transfer/incoming.ts";
import { badReply } from "../../../engine/transfer/record-walk.ts";
import { decodeMessage } from "../../../engine/wire/message.ts";
import type { ZoneConfig } from "../../../schema/config/config.ts";
import { type Conversation, ednsWith, type Outgoing } from "../../client/remote/conversation.ts";
import type { Context } from "../../platform/context.ts";
import type { Subject } from "../../platform/log/log.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import type { TransferCounts } from "../../server/transfer/counts.ts";
import { Progress } from "../../server/transfer/progress.ts";
import { hasOwnSerial, NotApproved, TRANSFER } from "../../zone/intent.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { hashPage } from "../../zone/page-hash.ts";
import type { Assembled, job } from "./assemble-job.ts";
import { EarlyAssembly } from "./early-assembly.ts";
import type { Allowance } from "./pin.ts";

/** Below these, assembling takes less time than starting a thread to do it. */
const LARGE_WHOLE_BYTES = 256 * 1024;
const LARGE_DIFFERENCES_BYTES = 64 * 1024;
/** From here on, a thread for this transfer alone pays for its start. */
const VERY_LARGE_BYTES = 1024 * 1024;
const ASSEMBLE_JOB = moduleUrl("./assemble-job", import.meta.url);

export interface Fetched {
  readonly transferred: boolean;
  /** The primary's EDNS EXPIRE. */
  readonly expire: number | undefined;
}

export interface FetchRules {
  /** Takes the primary's version whatever its serial. */
  readonly whole: boolean;
  /** Otherwise nothing is kept for a zone that is frozen. */
  readonly evenIfFrozen: boolean;
  /** Asked once the primary has shown a later serial. */
  allowance(): Allowance;
}

/** Brings a secondary zone up to date from one address of one primary. A throw leaves the zone as it was. */
export class Fetch {
  /** The primary's reply to the SOA query. */
  shownSerial: number | undefined;
  readonly #context: Context<{ counts: TransferCounts }>;
  readonly #zone: ManagedZone;
  readonly #talk: Conversation;
  readonly #rules: FetchRules;

  constructor(context: Context<{ counts: TransferCounts }>, zone: ManagedZone, talk: Conversation, rules: FetchRules) {
    this.#rules = rules;
    this.#context = context;
    this.#zone = zone;
    this.#talk = talk;
  }

  async run(): Promise<Fetched | "frozen"> {
    const { contents, primarySerial: ours } = this.#zone;
    if (this.#rules.whole || contents === undefined || ours === undefined)
      return this.#countedTransfer(undefined, undefined);
    const shown = await this.#askForSoa();
    if (shown === undefined) return this.#countedTransfer(undefined, undefined);
    const { serial, expire } = shown;
    this.shownSerial = serial;
    if (serial === ours) return { transferred: false, expire };
    if (!isLaterSerial(serial, ours)) throw olderSerial(serial, ours);
    const allowance = this.#rules.allowance();
    if (allowance === "nothing") return { transferred: false, expire };
    if (allowance === "whole" || checksAsReceived(this.#zone.config)) return this.#countedTransfer(undefined, ours);
    try {
      return await this.#countedTransfer(contents, ours);
    } catch (error) {
      if (this.#talk.isAbandoned || error instanceof NotApproved) throw error;
      this.#context.log.warning(this.#subject("IXFR"), `failed, so AXFR is tried: ${messageOf(error)}`);
      return this.#countedTransfer(undefined, ours);
    }
  }

  /** Undefined when a CNAME at the apex hides the SOA, which only `semantic-checks: soft` puts up with. */
  async #askForSoa(): Promise<{ serial: number; expire: number | undefined } | undefined> {
    const reply = await this.#talk.ask(this.#request(Type.SOA));
    const isAlias = reply.answers[0]?.type === Type.CNAME && (reply.flags & Flag.AA) !== 0;
    if (isAlias && this.#zone.config["semantic-checks"] === "soft") return undefined;
    if (reply.rcode !== Rcode.NOERROR) throw badReply(`the reply to the SOA query is ${rcodeName(reply.rcode)}`);
    const soa = reply.answers.find(({ owner, type }) => type === Type.SOA && equalNames(owner, this.#zone.origin));
    if (soa === undefined || (reply.flags & Flag.AA) === 0) throw badReply("it is not authoritative for the zone");
    return { serial: readSoa(soa.rdata).serial, expire: expireIn(reply) };
  }

  async #countedTransfer(base: Zone | undefined, ours: number | undefined): Promise<Fetched | "frozen"> {
    let fetched: Fetched | "frozen" | undefined;
    try {
      fetched = await this.#transfer(base, ours);
      return fetched;
    } finally {
      this.#context.counts.add("incoming", base ? Type.IXFR : Type.AXFR, fetched ? "ok" : "failed");
    }
  }

  /** IXFR from `base`, or else AXFR. The new version must have a later serial than `ours`, if that is given. */
  async #transfer(base: Zone | undefined, ours: number | undefined): Promise<Fetched | "frozen"> {
    const [zone, talk] = [this.#zone, this.#talk];
    const maxSize = zone.config["zone-max-size"] ?? Number.POSITIVE_INFINITY;
    const transfer = new IncomingTransfer(base && ours, maxSize);
    const progress = new Progress(this.#context.clock);
    const assembly = assemblyFor(zone.config);
    const first = await talk.begin(base ? this.#ixfrRequest(base, ours ?? base.serial) : this.#request(Type.AXFR));
    const expire = expireIn(decodeMessage(first));
    const whole = await this.#receive(first, transfer, assembly, progress);
    const { isWhole, messages } = transfer;
    const received =
      isWhole && checksAsReceived(zone.config)
        ? await this.#assemble(messages, { origin: zone.origin, dropsSignatures: false }, undefined)
        : undefined;
    // The commit would wait for the thaw, and keep another zone from its transfer meanwhile.
    const { evenIfFrozen } = this.#rules;
    const parts = !isWhole && zone.config["ixfr-by-one"] ? transfer.changes : [{ messages, only: undefined }];
    let from = ours;
    for (const part of parts) {
      if (zone.frozen && !evenIfFrozen) return "frozen";
      await zone.commit({
        ...TRANSFER,
        whenFrozen: evenIfFrozen ? "run" : "wait",
        remote: talk.remote,
        make: async (current, commit) => {
          if (zone.config.master.length === 0) throw new Error("the zone is no longer a secondary");
          if (hasOwnSerial(zone.config) !== assembly.dropsSignatures)
            throw new Error("dnssec-signing changed meanwhile");
          if (!isWhole && (current === undefined || zone.primarySerial !== from))
            throw new Error("our copy changed meanwhile");
          const next = whole ?? (await this.#assemble(part.messages, { ...assembly, only: part.only }, current));
          if (from !== undefined && !isLaterSerial(next.serial, from)) throw olderSerial(next.serial, from);
          if (next.layout.wireSize > maxSize) throw tooLarge(maxSize);
          commit.received = received;
          from = next.serial;
          return next;
        },
      });
    }

    const span = `serial ${ours === undefined ? "" : `${ours} -> `}${zone.primarySerial}`;
    const how = base && isWhole ? " as the whole zone" : "";
    this.#context.log.info(this.#subject(base ? "IXFR" : "AXFR"), `finished, ${span}${how}, ${progress}`);
    return { transferred: true, expire };
  }

  /** Takes the transfer to its end. Gives the zone if it came whole, and may use up the messages for that. */
  async #receive(
    first: Uint8Array,
    transfer: IncomingTransfer,
    assembly: Assembly,
    progress: Progress,
  ): Promise<Zone | undefined> {
    const { messages } = transfer;
    const mayStartEarly = !checksAsReceived(this.#zone.config);
    let early: EarlyAssembly | undefined;
    try {
      for (let message = first; ; message = await this.#talk.next()) {
        progress.count(message);
        if (transfer.feed(message) !== undefined) break;
        if (mayStartEarly && transfer.isWhole && transfer.bytes >= VERY_LARGE_BYTES)
          early ??= new EarlyAssembly(assembly);
        early?.take(messages);
      }
      this.#talk.finish();
      if (early) return this.#zoneOf(await early.finish(messages), "AXFR");
      return transfer.isWhole ? await this.#assemble(messages, assembly, undefined) : undefined;
    } finally {
      early?.close();
    }
  }

  async #assemble(messages: readonly Uint8Array[], assembly: Assembly, base: Zone | undefined): Promise<Zone> {
    const { background, log } = this.#context;
    const op = base ? "IXFR" : "AXFR";
    const bytes = messages.reduce((sum, { length }) => sum + length, 0);
    if (bytes < (base ? LARGE_DIFFERENCES_BYTES : LARGE_WHOLE_BYTES)) {
      return assemble(messages, assembly, base, hashPage, (warning) => log.problem(this.#subject(op), warning));
    }
    return this.#zoneOf(
      await background.run<typeof job>(ASSEMBLE_JOB, shareMessages(messages), assembly, base?.share()),
      op,
    );
  }

  #zoneOf({ zone, warnings }: Assembled, op: string): Zone {
    for (const warning of warnings) this.#context.log.problem(this.#subject(op), warning);
    return Zone.fromShared(zone);
  }

  #request(type: number): Outgoing {
    const { origin, config } = this.#zone;
    const extra = config["request-edns-option"];
    return {
      questions: [{ name: origin, type, class: Class.IN }],
      edns: ednsWith(extra ? [ASK_FOR_EXPIRE, extra] : [ASK_FOR_EXPIRE]),
    };
  }

  /** RFC 1995 §3. A secondary that signs has serials of its own, and gives the primary's. */
  #ixfrRequest(base: Zone, serial: number): Outgoing {
    const soa = { ...base.soaRecord, class: Class.IN, rdata: withSoaSerial(base.soaRecord.rdata, serial) };
    return { ...this.#request(Type.IXFR), authorities: [soa] };
  }

  #subject(op: string): Subject {
    return { zone: this.#zone.name, op, dir: "incoming", peer: this.#talk.peer };
  }
}

/** A secondary that signs puts its own DNSSEC records in the place of the primary's. */
function assemblyFor(config: ZoneConfig): Assembly {
  const common = { origin: config.domain, isBenevolent: config["ixfr-benevolent"] };
  if (!hasOwnSerial(config)) return { ...common, dropsSignatures: false };
  const policy = config["dnssec-policy"];
  const sharesKeys =
    policy["dnskey-management"] === "incremental" || policy["unsafe-operation"].includes("no-update-dnskey");
  // The primary's digest would not fit the zone that we serve.
  const droppedAtApex = [Type.NSEC3PARAM, Type.ZONEMD, ...(sharesKeys ? [] : KEY_TYPES)];
  return { ...common, dropsSignatures: true, droppedAtApex };
}

/** The primary's digest covers records that we do not keep, so only a whole transfer can be checked against it. */
function checksAsReceived(config: ZoneConfig): boolean {
  return hasOwnSerial(config) && config["zonemd-verify"];
}

function olderSerial(theirs: number, ours: number): InputError {
  return new InputError({
    cause: `it has serial ${theirs}, which is not later than our ${ours}`,
    fix: "raise the serial there, or run zone-retransfer here",
  });
}
