import { InputError } from "../../../../engine/problem.ts";
import { oneLine } from "../../../platform/log/log.ts";

export type Options = Record<string, string | number | boolean | string[] | undefined>;

const ORDER = "server log database statistics key remote acl template provider resolver zone".split(" ");

/** A config in the making, and what its reader should know. */
export class Draft {
  readonly notes: string[] = [];
  readonly #settings = new Map<string, Options>();
  readonly #entries = new Map<string, Options[]>();

  set(section: string, options: Options): void {
    this.#settings.set(section, { ...this.#settings.get(section), ...options });
  }

  /** The entry may still be changed. */
  add(section: string, entry: Options): Options {
    this.#entries.set(section, [...this.entries(section), entry]);
    return entry;
  }

  entries(section: string): readonly Options[] {
    return this.#entries.get(section) ?? [];
  }

  /** An id made from a name, and new to the section. */
  idFor(section: string, name: string): string {
    const unaccented = name.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
    const stem = unaccented.match(/[a-z0-9]+/g)?.join("-") ?? section;
    let id = stem;
    for (let n = 2; this.entries(section).some((entry) => entry.id === id); n++) id = `${stem}-${n}`;
    return id;
  }

  get text(): string {
    const head = ["Imported from Eagle DNS.", ...this.notes].map((note) => `# ${oneLine(note)}\n`).join("");
    const sections = ORDER.flatMap((section) => {
      const entries = this.entries(section).map((entry) => linesOf(entry).replace("    ", "  - "));
      const body = linesOf(this.#settings.get(section) ?? {}) + entries.join("");
      return body === "" ? [] : `${section}:\n${body}`;
    });
    return [head, ...sections].join("\n");
  }
}

function linesOf(options: Options): string {
  const lines = Object.entries(options).map(([option, value]) => {
    if (value === undefined) return "";
    if (typeof value === "boolean") return `    ${option}: ${value ? "on" : "off"}\n`;
    const written = [value].flat().map((one) => scalar(option, String(one)));
    return `    ${option}: ${written.length === 1 ? written[0] : `[${written.join(", ")}]`}\n`;
  });
  return lines.join("");
}

function scalar(option: string, text: string): string {
  if (text !== oneLine(text))
    throw new InputError({ cause: `the value for ${option} is not one line`, fix: "join it" });
  if (/^[\w./][\w./@-]*$/.test(text)) return text;
  return /["\\]/.test(text) ? `'${text.replaceAll("'", "''")}'` : `"${text}"`;
}
