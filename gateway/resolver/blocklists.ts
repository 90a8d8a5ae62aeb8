import { EventEmitter } from "node:events";
import { existsSync } from "node:fs";
import { copyFile, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { matchInPage, pageFor } from "../../engine/blocklist/pages.ts";
import type { Blocklist, RuleMatch } from "../../engine/blocklist/rule.ts";
import type { Name } from "../../engine/name.ts";
import { messageOf } from "../../engine/problem.ts";
import type { BlocklistConfig } from "../../schema/config/options/resolvers.ts";
import type { Timer } from "../platform/clock.ts";
import type { Context } from "../platform/context.ts";
import { makeDirectory, Replacement, syncFile } from "../platform/files/durable.ts";
import { Queue } from "../platform/queue.ts";
import { giveBackMemory } from "../platform/threads/collect.ts";
import { moduleUrl } from "../platform/threads/module-url.ts";
import type { job, LoadedList } from "../zone/blocklist-job.ts";
import { stampOf } from "../zone/zone-file.ts";

const LOOK_SECONDS = 1;
/** Under `database.storage`: each list's last good file, as it was. */
const COPIES = "blocklists";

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
    const { config, log } = this.#context;
    const watched = this.#watched.get(id) ?? {};
    this.#watched.set(id, watched);
    const state = await stateOf(file);
    // A file that is still being downloaded is left until it has stood still from one look to the next.
    const isSettled = atOnce || state === watched.seen;
    watched.seen = state;
    if (state === watched.read || !isSettled || this.#isStopped) return;
    watched.read = state;
    const copy = join(config.database.storage, COPIES, `${encodeURIComponent(id)}.txt`);
    const { list: fresh, problem } = await this.#compile(file);
    const list = fresh ?? (watched.list || !existsSync(copy) ? undefined : (await this.#compile(copy)).list);
    if (this.#isStopped) return;
    const subject = { op: `blocklist ${id}` };
    if (problem) log.problem(subject, problem);
    if (!fresh) log.warning(subject, list || watched.list ? "the last good list is kept" : "nothing is blocked by it");
    if (list === undefined) return;
    watched.list = list;
    this.emit("changed");
    if (fresh) {
      await saveCopy(file, state, copy).catch((error) =>
        log.notice(subject, `no copy is kept for a start without its file: ${messageOf(error)}`),
      );
    }
    log.info(subject, `loaded, ${list.ruleCount} ${list.ruleCount === 1 ? "rule" : "rules"}`);
  }

  #compile(file: string): Promise<ReturnType<typeof job>> {
    this.#hasCompiled = true;
    return this.#context.background
      .run<typeof job>(moduleUrl("../zone/blocklist-job", import.meta.url), file)
      .catch((error) => ({
        problem: { severity: "error", file, cause: messageOf(error), fix: "save the file again" },
      }));
  }
}

async function stateOf(file: string): Promise<string> {
  return `${file} ${stampOf(await stat(file).catch(() => undefined))}`;
}

/** A file that has changed since it was compiled may be no good, so the former copy then stays. */
async function saveCopy(file: string, compiledState: string, copy: string): Promise<void> {
  await makeDirectory(dirname(copy));
  const replacement = new Replacement(copy);
  try {
    await copyFile(file, replacement.temporary);
    await syncFile(replacement.temporary);
    if ((await stateOf(file)) === compiledState) await replacement.install();
  } finally {
    await replacement.discard();
  }
}
