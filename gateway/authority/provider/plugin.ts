import { canonicalText, parseName } from "../../../engine/name.ts";
import { InputError, type Problem, problemOf } from "../../../engine/problem.ts";
import { ReadAborted } from "../../../engine/zonefile/reader.ts";
import type { Background } from "../../platform/threads/background.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import type { ProvidedZone } from "../../server/plugin/api.ts";
import { job } from "./compile-text.ts";
import { Marks, type Poll, type Reading, type ZoneProvider } from "./provider.ts";

/** Below this, compiling takes less time than starting a thread to do it. */
const LARGE_TEXT_BYTES = 256 * 1024;

/** The zones that a user's plugin gives as text. A zone's text is its own version mark. */
export class PluginProvider implements ZoneProvider {
  readonly #askPlugin: () => Promise<ProvidedZone[]>;
  readonly #background: Background;
  readonly #marks = new Marks();
  #texts = new Map<string, string>();

  constructor(askPlugin: () => Promise<ProvidedZone[]>, background: Background) {
    this.#askPlugin = askPlugin;
    this.#background = background;
  }

  async poll(whole: boolean): Promise<Poll> {
    const problems: Problem[] = [];
    const texts = new Map<string, string>();
    for (const { name, text } of await this.#askPlugin()) {
      try {
        const key = canonicalText(parseName(name));
        if (texts.has(key)) throw new InputError({ cause: `${key} is given twice`, fix: "give each zone once" });
        texts.set(key, text);
      } catch (error) {
        problems.push(problemOf(error));
      }
    }
    const stale = [...texts].flatMap(([name, text]) => (this.#marks.differs(name, text, whole) ? { name, text } : []));
    const readings = await this.#compile(stale);
    this.#texts = texts;
    const changed = stale.map(({ name }, i) => ({ listing: { name }, reading: readings[i] }));
    return { ...this.#marks.advance(texts, problems, whole), changed };
  }

  async read(name: string): Promise<Reading> {
    const [reading] = await this.#compile([{ name, text: this.#texts.get(name) ?? "" }]);
    return reading;
  }

  #compile(zones: Parameters<typeof job>[0]): Reading[] | Promise<Reading[]> {
    try {
      return job(zones, LARGE_TEXT_BYTES);
    } catch (error) {
      if (!(error instanceof ReadAborted)) throw error;
    }
    return this.#background.run<typeof job>(moduleUrl("./compile-text", import.meta.url), zones);
  }
}
