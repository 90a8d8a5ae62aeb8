import type { RecordFilter } from "../../../schema/api.ts";
import type { Reason } from "../../platform/refusal.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { checkTtl, type RecordText, readData, readOwner, readType, recordText } from "../../zone/record-text.ts";
import { commitEdit, requirePrimary, selectRecords } from "./records.ts";
import { ZoneEdits } from "./zone-edits.ts";

/** What all open transactions together may hold. */
const MAX_HELD_BYTES = 256 * 1024 * 1024;
/** About what the objects around one edit take. */
const EDIT_OVERHEAD_BYTES = 512;

const CHANGES_NOTHING: readonly Reason[] = ["record-exists", "no-such-record", "no-such-name", "not-found"];

interface Transaction {
  readonly edits: ZoneEdits;
  /** As in Knot, an operator may edit a secondary's copy, but only knowingly. */
  readonly beganAsSecondary: boolean;
  /** To add what is there, or to remove what is not, is no error. */
  readonly isBenevolent: boolean;
  bytes: number;
  committing: boolean;
}

/** The open transactions, at most one for each zone. Each outlives the connection that began it. */
export class ZoneTransactions {
  readonly #open = new Map<ManagedZone, Transaction>();
  readonly #maxBytes: number;
  #bytes = 0;

  constructor(maxBytes = MAX_HELD_BYTES) {
    this.#maxBytes = maxBytes;
  }

  isOpen(zone: ManagedZone): boolean {
    return this.#open.has(zone);
  }

  begin(zone: ManagedZone, { isBenevolent = false } = {}): void {
    if (this.isOpen(zone)) {
      const cause = `${zone.name} has an open transaction`;
      throw new Refusal("open-transaction", { cause, fix: "end it with zone-commit or zone-abort" });
    }
    this.#open.set(zone, {
      edits: new ZoneEdits(zone),
      beganAsSecondary: zone.config.master.length > 0,
      isBenevolent,
      bytes: 0,
      committing: false,
    });
  }

  set(zone: ManagedZone, record: Omit<RecordText, "ttl"> & { ttl?: number }): void {
    const transaction = this.#of(zone);
    const owner = readOwner(record.owner, zone.origin);
    const type = readType(record.type, record.ttl === undefined ? "invalid" : "syntax");
    const ttl = record.ttl === undefined ? undefined : checkTtl(record.ttl);
    const rdata = readData(type, record.data, zone.origin);
    this.#hold(transaction, owner.length + rdata.length, () =>
      transaction.edits.add({ owner, type, ttl, rdata }, zone.config["default-ttl"]),
    );
  }

  unset(zone: ManagedZone, what: { owner: string; type?: string; data?: string }): void {
    const transaction = this.#of(zone);
    const owner = readOwner(what.owner, zone.origin);
    const type = what.type === undefined ? undefined : readType(what.type);
    const rdata = type === undefined || what.data === undefined ? undefined : readData(type, what.data, zone.origin);
    this.#hold(transaction, owner.length, () => transaction.edits.remove(owner, type, rdata));
  }

  read(zone: ManagedZone, filter: RecordFilter): IteratorObject<RecordText> {
    return selectRecords(this.#of(zone).edits, zone.origin, filter);
  }

  diff(zone: ManagedZone): { removed: RecordText[]; added: RecordText[] } {
    const { removed, added } = this.#of(zone).edits.changes();
    return { removed: removed.map(recordText), added: added.map(recordText) };
  }

  /** A transaction that is refused stays open, to be mended or aborted. */
  async commit(zone: ManagedZone): Promise<void> {
    const transaction = this.#of(zone);
    transaction.committing = true;
    try {
      await commitEdit(zone, "control socket", (current, commit) => {
        commit.isApproved = true;
        if (!transaction.beganAsSecondary) requirePrimary(zone);
        return transaction.edits.applyTo(current);
      });
    } finally {
      transaction.committing = false;
    }
    if (this.#open.get(zone) === transaction) this.discard(zone);
  }

  abort(zone: ManagedZone): void {
    this.#of(zone);
    this.discard(zone);
  }

  /** Forgets the zone's transaction, if it has one. A commit that is under way goes on. */
  discard(zone: ManagedZone): void {
    const transaction = this.#open.get(zone);
    if (transaction === undefined) return;
    this.#bytes -= transaction.bytes;
    this.#open.delete(zone);
  }

  #of(zone: ManagedZone): Transaction {
    const transaction = this.#open.get(zone);
    if (transaction === undefined) {
      throw new Refusal("no-transaction", { cause: `${zone.name} has no transaction`, fix: "run zone-begin first" });
    }
    if (!transaction.committing) return transaction;
    throw new Refusal("busy", { cause: "the transaction is being committed", fix: "wait, and begin another" });
  }

  #hold(transaction: Transaction, dataBytes: number, edit: () => void): void {
    const bytes = dataBytes + EDIT_OVERHEAD_BYTES;
    if (this.#bytes + bytes > this.#maxBytes) {
      throw new Refusal("limit", { cause: "the open transactions hold too much", fix: "commit in smaller parts" });
    }
    try {
      edit();
    } catch (error) {
      if (transaction.isBenevolent && error instanceof Refusal && CHANGES_NOTHING.includes(error.reason)) return;
      throw error;
    }
    transaction.bytes += bytes;
    this.#bytes += bytes;
  }
}
