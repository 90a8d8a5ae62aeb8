import { EventEmitter } from "node:events";
import { stat } from "node:fs/promises";
import { matchInPage, pageFor } from "../../engine/blocklist/pages.ts";
import type { Blocklist, RuleMatch } from "../../engine/blocklist/rule.ts";
import type { Name } from "../../engine/name.ts";
import { messageOf } from "../../engine/problem.ts";
import type { BlocklistConfig } from "../../schema/config/options/resolvers.ts";
import type { Timer } from "../platform/clock.ts";
import type { Context } from "../platform/context.ts";
import { Queue } from "../platform/queue.ts";
import { giveBackMemory } from "../platform/threads/collect.ts";
import { moduleUrl } from "../platform/threads/module-url.ts";
import type { job, LoadedList } from "../zone/blocklist-job.ts";

const LOOK_SECONDS = 1;

interface Watched {
  /** The last good one. */
  list?: LoadedList;
  /** The file as it was when it was last read, and when it was last looked at. */
  read?: string;
  seen?: string;
}

/** Keeps the config's blocklists like their files. */
export class Blocklists extends EventEmitter<{ changed: [] }> {
  readonly #context: Context;
  readonly #watched = new Map<string, Watched>();
  readonly #looks = new Queue();
  #timer: Timer | undefined;
  #isStopped = false;
  #hasCompiled = false;

  constructor(context: Context) {
    super();
    this.#context = context;
  }

  /** Undefined while its file has never been usable. */
  loaded(id: string): LoadedList | undefined {
    return this.#watched.get(id)?.list;
  }

  /** It follows the file. */
  named(id: string): Blocklist {
    const match = (name: Name): RuleMatch | undefined => {
      const list = this.loaded(id);
      if (list === undefined) return undefined;
      const page = pageFor(list, name);
      return matchInPage(list.pages[page], name, list.lines[page]);
    };
    return { id, match };
  }

  /** Resolves once every list of the config has had a load. */
  configure(): Promise<void> {
    return this.#look(true);
  }

  stop(): void {
    this.#isStopped = true;
    this.#timer?.cancel();
  }

  #look(atOnce: boolean): Promise<void> {
    return this.#looks.run(async () => {
      const { config, clock } = this.#context;
      this.#timer?.cancel();
      // By now the thread that compiled the last list has ended.
      if (this.#hasCompiled && !atOnce) giveBackMemory();
      this.#hasCompiled &&= atOnce;
      for (const id of this.#watched.keys()) if (!config.blocklist.has(id)) this.#watched.delete(id);
      for (const entry of config.blocklist.values()) await this.#follow(entry, atOnce);
      if (config.blocklist.size > 0 && !this.#isStopped)
        this.#timer = clock.after(LOOK_SECONDS, () => void this.#look(false));
    });
  }

  async #follow({ id, file }: BlocklistConfig, atOnce: boolean): Promise<void> {
    const { background, log } = this.#context;
    const watched = this.#watched.get(id) ?? {};
    this.#watched.set(id, watched);
    const stats = await stat(file).catch(() => undefined);
    const state = [file, stats?.ino, stats?.size, stats?.mtimeMs, stats?.ctimeMs].join();
    // A file that is still being downloaded is left until it has stood still from one look to the next.
    const isSettled = atOnce || state === watched.seen;
    watched.seen = state;
    if (state === watched.read || !isSettled || this.#isStopped) return;
    watched.read = state;
    this.#hasCompiled = true;
    const { list, problem } = await background
      .run<typeof job>(moduleUrl("../zone/blocklist-job", import.meta.url), file)
      .catch(
        (error): ReturnType<typeof job> => ({
          problem: { severity: "error", file, cause: messageOf(error), fix: "save the file again" },
        }),
      );
    if (this.#isStopped) return;
    const subject = { op: `blocklist ${id}` };
    if (problem) log.problem(subject, problem);
    if (list === undefined)
      return log.warning(subject, watched.list ? "the last good list is kept" : "nothing is blocked by it");
    watched.list = list;
    log.info(subject, `loaded, ${list.ruleCount} ${list.ruleCount === 1 ? "rule" : "rules"}`);
    this.emit("changed");
  }
}
