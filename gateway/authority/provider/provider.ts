import type { SharedZone } from "../../../engine/image/zone.ts";
import type { Problem } from "../../../engine/problem.ts";

// What each kind of provider implements. All of it is plain data, so that it can come from another thread.

/** What must be known of a zone to declare it. Names are `canonicalText`. */
export interface Listing {
  readonly name: string;
  /** For a zone that is an ordinary zone file. */
  readonly file?: string;
  /** For a secondary: where it is fetched from, as the provider has it written. */
  readonly primary?: string;
  readonly aliases?: readonly string[];
}

/** A zone's records, compiled. */
export interface Reading {
  /** Undefined when a problem is an error, and for a secondary that has not been fetched. */
  readonly contents: SharedZone | undefined;
  readonly problems: readonly Problem[];
  /** Whether the server raises the serial when records change and it does not. */
  readonly autoSerial: boolean;
}

export interface Poll {
  /** All the provider's zones are in `changed`, so any other is gone. */
  readonly whole: boolean;
  /** The zones that are new, or may differ from the last poll. A zone file comes with no reading. */
  readonly changed: readonly { readonly listing: Listing; readonly reading?: Reading }[];
  readonly removed: readonly string[];
  /** Those that belong to no zone. Each is reported once. */
  readonly problems: readonly Problem[];
  /** Something is being written, and is worth another look soon. */
  readonly unsettled?: boolean;
}

export interface ZoneProvider {
  /** Rejects when the source cannot be had: an outage is never a list with no zones. */
  poll(whole: boolean): Promise<Poll>;
  /** One zone as it is now, outside a poll. */
  read?(name: string): Promise<Reading>;
  close?(): Promise<void>;
}

/** Each zone's version mark as of the last poll, which tells what the next must read. */
export class Marks {
  #marks: ReadonlyMap<string, string> | undefined;
  readonly #doubted = new Set<string>();
  #reported = new Set<string>();

  /** Whether the next poll has something to report even if the source stays as it is. */
  get pending(): boolean {
    return this.#marks === undefined || this.#doubted.size > 0;
  }

  differs(name: string, mark: string, whole: boolean): boolean {
    return whole || this.#doubted.has(name) || this.#marks?.get(name) !== mark;
  }

  /** Makes the next poll read the zone whatever its mark. */
  doubt(name: string): void {
    this.#doubted.add(name);
  }

  /** Takes the marks and problems of a poll that succeeded, and gives what is news in them. */
  advance(marks: ReadonlyMap<string, string>, problems: readonly Problem[], whole: boolean): Omit<Poll, "changed"> {
    const previous = this.#marks;
    const news = problems.filter(({ cause }) => whole || !this.#reported.has(cause));
    this.#marks = marks;
    this.#doubted.clear();
    this.#reported = new Set(problems.map(({ cause }) => cause));
    const removed = [...(previous?.keys() ?? [])].filter((name) => !marks.has(name));
    return { whole: whole || previous === undefined, removed, problems: news };
  }
}
