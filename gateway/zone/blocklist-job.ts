import type { CompiledList } from "../../engine/blocklist/compile.ts";
import { compileBlocklist } from "../../engine/blocklist/compile.ts";
import type { Problem } from "../../engine/problem.ts";
import { InputError, problemOf } from "../../engine/problem.ts";
import { pageId } from "../client/edge/page-id.ts";
import { readText, statsOf } from "../platform/files/read.ts";
import { giveBackMemory } from "../platform/threads/collect.ts";

const MAX_FILE_BYTES = 256 * 1024 * 1024;

/** A list's file, compiled. */
export interface LoadedList extends CompiledList {
  /** Of its pages. */
  readonly ids: readonly string[];
}

export function job(file: string): ReturnType<typeof loadBlocklist> {
  const loaded = loadBlocklist(file);
  // V8 would keep this thread's young generation for the process, even after the thread has ended.
  giveBackMemory();
  return loaded;
}

/** Without a list, the problem says why. It takes a second for a million names. */
export function loadBlocklist(file: string): { list?: LoadedList; problem?: Problem } {
  try {
    if ((statsOf(file)?.size ?? 0) > MAX_FILE_BYTES)
      throw new InputError({ cause: "the list is over 256 MB", fix: "split it" });
    const compiled = compileBlocklist(readText(file, "the list"));
    if (compiled.ruleCount === 0)
      throw new InputError({ cause: "the list has no rules", fix: "download it again, or take it out of the config" });
    const list = { ...compiled, ids: compiled.pages.map(pageId) };
    const { count, firstLine: line } = list.skipped;
    if (count === 0) return { list };
    const cause = `${count === 1 ? "1 line is" : `${count} lines are`} skipped, this one first, as they do not apply to DNS`;
    return { list, problem: { severity: "notice", file, line, cause, fix: "nothing needs doing" } };
  } catch (error) {
    return { problem: { ...problemOf(error), file } };
  }
}
