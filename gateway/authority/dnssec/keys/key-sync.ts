import { equalBytes, toBase64 } from "../../../../engine/bytes.ts";
import { KEY_TYPES } from "../../../../engine/dnssec/rrsets.ts";
import { equalNames } from "../../../../engine/name.ts";
import { messageOf } from "../../../../engine/problem.ts";
import { Class, Opcode, Type } from "../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import type { Remote } from "../../../../schema/config/options/access.ts";
import type { DnskeySync } from "../../../../schema/config/options/dnssec.ts";
import type { Timer } from "../../../platform/clock.ts";
import type { Severity } from "../../../platform/log/log.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { KeyManager } from "./key-manager.ts";
import { accepted } from "./parent.ts";
import type { SubmissionContext } from "./submission.ts";

/**
 * `dnskey-sync` (RFC 8901 §2.1.2): keeps our DNSKEY, CDS and CDNSKEY records at the zone's other signers. It removes
 * there only what it has put there, so that it never undoes the work of a third.
 */
export class KeySync {
  readonly #zone: ManagedZone;
  readonly #manager: KeyManager;
  readonly #context: SubmissionContext;
  #timer: Timer | undefined;
  #isUnderWay = false;
  /** The `#summary` of the last round, and of the last that reached every signer. */
  #tried: string | undefined;
  #delivered: string | undefined;
  #stopped = false;

  constructor(zone: ManagedZone, manager: KeyManager, context: SubmissionContext) {
    this.#zone = zone;
    this.#manager = manager;
    this.#context = context;
  }

  /** Every other signer has our records as they stand. Until then, a rollover's wait does not begin. */
  get isCurrent(): boolean {
    return this.#settings === undefined || this.#delivered === this.#summary;
  }

  /** New records go at once. After any other change there is a check, as the others may have loaded the zone anew. */
  consider(): void {
    const settings = this.#settings;
    if (settings === undefined || this.#isUnderWay) return;
    if (this.#tried !== this.#summary) this.#plan(0);
    else if (this.#timer === undefined) this.#plan(settings["check-interval"]);
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  get #settings(): DnskeySync | undefined {
    return this.#zone.config["dnssec-signing"] ? this.#manager.ring.policy["dnskey-sync"] : undefined;
  }

  /** Without the keys of others that were imported here. */
  get #records(): ResourceRecord[] {
    const { servedKeyset, ring } = this.#manager;
    const isImported = (rdata: Uint8Array): boolean =>
      ring.keys.some((key) => key.publicOnly && equalBytes(key.dnskey, rdata));
    return servedKeyset?.records.filter(({ rdata }) => !isImported(rdata)) ?? [];
  }

  get #summary(): string {
    return JSON.stringify([this.#settings?.remote.map(({ address }) => address), this.#records.map(labelOf)]);
  }

  #plan(seconds: number): void {
    const { clock, queue } = this.#context;
    this.#timer?.cancel();
    if (this.#stopped) return;
    this.#timer = clock.after(seconds, () => {
      this.#timer = undefined;
      this.#isUnderWay = true;
      queue.add(() => this.#round());
    });
  }

  async #round(): Promise<void> {
    const [settings, records, summary] = [this.#settings, this.#records, this.#summary];
    let isSettled = true;
    this.#tried = summary;
    try {
      if (settings && !this.#stopped) isSettled = !(await this.#deliver(settings.remote, records));
      this.#delivered = summary;
    } catch (error) {
      isSettled = false;
      this.#log("warning", `failed, and rollovers wait until it succeeds: ${messageOf(error)}`);
    }
    this.#isUnderWay = false;
    if (this.#summary !== summary) this.#plan(0);
    else if (settings && !isSettled) this.#plan(settings["check-interval"]);
  }

  /** Whether any signer had to be changed. */
  async #deliver(signers: readonly Remote[], records: readonly ResourceRecord[]): Promise<boolean> {
    const wanted = records.map(labelOf);
    const sent = new Set([...(this.#manager.ring.state.synced ?? []), ...wanted]);
    // Noted first, so that a key which is deleted after a crash is still taken back.
    await this.#note([...sent]);
    const outcomes = await Promise.allSettled(signers.map((signer) => this.#mend(signer, records, sent)));
    const faults = outcomes.flatMap((outcome) => (outcome.status === "rejected" ? messageOf(outcome.reason) : []));
    if (faults.length > 0) throw new Error(faults.join(", and "));
    await this.#note(wanted);
    return outcomes.some((outcome) => outcome.status === "fulfilled" && outcome.value);
  }

  #mend(signer: Remote, records: readonly ResourceRecord[], sent: ReadonlySet<string>): Promise<boolean> {
    const { origin } = this.#zone;
    return this.#context.remotes.converse(signer, async (talk) => {
      const theirs: ResourceRecord[] = [];
      for (const type of KEY_TYPES) {
        const { answers } = accepted(await talk.ask({ questions: [{ name: origin, type, class: Class.IN }] }));
        theirs.push(...answers.filter((record) => record.type === type && equalNames(record.owner, origin)));
      }
      const lackingIn = (others: readonly ResourceRecord[]) => (record: ResourceRecord) =>
        !others.map(labelOf).includes(labelOf(record));
      const added = records.filter(lackingIn(theirs));
      const removed = theirs.filter(lackingIn(records)).filter((record) => sent.has(labelOf(record)));
      if (added.length + removed.length === 0) return false;
      const update = {
        opcode: Opcode.UPDATE,
        questions: [{ name: origin, type: Type.SOA, class: Class.IN }],
        // RFC 2136 §2.5.4, §2.5.1.
        authorities: [
          ...removed.map((record) => ({ ...record, class: Class.NONE, ttl: 0 })),
          ...added.map((record) => ({ ...record, class: Class.IN })),
        ],
      };
      accepted(await talk.ask(update));
      this.#log("info", `remote ${signer.id}, ${added.length} added and ${removed.length} removed`);
      return true;
    });
  }

  async #note(synced: readonly string[]): Promise<void> {
    const { ring } = this.#manager;
    if (this.#stopped || ring.state.synced?.join() === synced.join()) return;
    await this.#zone.exclusively(() => this.#manager.update({ synced }));
  }

  #log(severity: Severity, message: string): void {
    if (!this.#stopped) this.#context.log.write(severity, { zone: this.#zone.name, op: "DNSKEY sync" }, message);
  }
}

function labelOf({ type, rdata }: ResourceRecord): string {
  return `${type} ${toBase64(rdata)}`;
}
