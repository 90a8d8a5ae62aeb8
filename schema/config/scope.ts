import { InputError } from "../../engine/problem.ts";
import type { Host, Scope } from "./declaration.ts";
import { canonicalId, type Draft, type Drafts } from "./drafts.ts";
import { sectionNamed } from "./sections.ts";
import { didYouMean, quote } from "./wording.ts";

/** Beyond this many ids, a search for the one that was meant costs more than it helps. */
const MAX_SUGGESTION_IDS = 200;

/** Thrown at a reference to an entry whose own fault is reported already. */
export class UnusableEntry extends Error {}

export interface ConfigReader {
  readonly host: Host;
  readonly drafts: Drafts;
  entry(section: string, canonicalId?: string): Scope["siblings"] | undefined;
}

/** Answers a value's questions about the rest of the config. */
export class DraftScope implements Scope {
  readonly host: Host;
  readonly siblings: Scope["siblings"];
  readonly #config: ConfigReader;

  constructor(config: ConfigReader, siblings: Scope["siblings"]) {
    this.host = config.host;
    this.siblings = siblings;
    this.#config = config;
  }

  setting(section: string, option: string): unknown {
    return this.#config.entry(section)?.[option];
  }

  written(section: string, id: string, option: string): string | undefined {
    const draft = this.#config.drafts.get(section)?.get(id);
    return draft?.findLast((item) => item.option === option)?.values[0];
  }

  has(section: string, id: string): boolean {
    return this.#config.drafts.get(section)?.has(id) ?? false;
  }

  expect(section: string, written: string): string {
    const id = canonicalId(sectionNamed(section), written);
    if (this.has(section, id) || (section === "template" && id === "default")) return id;
    const defined = this.#config.drafts.get(section) ?? new Map<string, Draft>();
    const suggestion = defined.size <= MAX_SUGGESTION_IDS ? didYouMean(id, defined.keys()) : undefined;
    const fix = suggestion ?? `define it under "${section}:"`;
    throw new InputError({ cause: `there is no ${section} ${quote(written)}`, fix });
  }

  entry(section: string, id?: string): unknown {
    const values = this.#config.entry(section, id === undefined ? undefined : this.expect(section, id));
    if (!values) throw new UnusableEntry();
    return values;
  }
}
