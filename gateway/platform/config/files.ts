import { globSync, readFileSync, realpathSync, statSync } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { decodeText } from "../../../engine/zonefile/encoding.ts";
import type { ConfigFile } from "../../../schema/config/read.ts";
import { statsOf } from "../files/read.ts";

const MAX_TOTAL_BYTES = 64 * 1024 * 1024;
const MAX_FILES = 100_000;

const READ_FAILURES: Record<string, { why: string; fix: string }> = {
  ENOENT: { why: "there is no such file", fix: "check the path" },
  EACCES: { why: "permission is denied", fix: "let this user read it" },
};

/** Reads the files of one config, within limits on their number and total size. */
export class ConfigFiles {
  /** In the order they were read. */
  readonly paths: string[] = [];
  /** What each call of `read` or `include` gave, in the order of the calls. */
  readonly requests: ConfigFile[][] = [];
  #bytes = 0;

  read(file: string): ConfigFile {
    const read = this.#read(file);
    this.requests.push([read]);
    return read;
  }

  *include(pattern: string, from: ConfigFile): Iterable<ConfigFile> {
    const found: ConfigFile[] = [];
    this.requests.push(found);
    for (const path of pathsFor(pattern, dirname(from.file))) {
      found.push(this.#read(path));
      yield found[found.length - 1];
    }
  }

  #read(file: string): ConfigFile {
    try {
      const stats = statSync(file);
      if (!stats.isFile()) throw new InputError({ cause: `${file} is not a regular file`, fix: "name a config file" });
      this.#bytes += stats.size;
      if (this.#bytes > MAX_TOTAL_BYTES || this.paths.length >= MAX_FILES) {
        const cause = `the config is over 64 MiB or ${MAX_FILES} files`;
        throw new InputError({ cause, fix: "check the path, and move repeated settings into a template" });
      }
      this.paths.push(file);
      return { file, identity: realpathSync.native(file), text: decodeText(readFileSync(file)) };
    } catch (error) {
      if (error instanceof InputError) throw error;
      const { why, fix } = READ_FAILURES[(error as NodeJS.ErrnoException).code ?? ""] ?? {
        why: messageOf(error),
        fix: "check the path",
      };
      throw new InputError({ cause: `cannot read ${file}: ${why}`, fix });
    }
  }
}

/** A pattern may match nothing. A directory stands for the files in it, as in Knot 1.99. */
function pathsFor(pattern: string, directory: string): string[] {
  const locate = (path: string): string => (isAbsolute(path) ? path : join(directory, path));
  // A path that cannot be looked at is left for `read` to explain.
  const glob = statsOf(locate(pattern))?.isDirectory() ? join(pattern, "*") : pattern;
  if (!/[*?[]/.test(glob)) return [locate(glob)];
  const matches = globSync(glob, { cwd: directory }).sort().map(locate);
  return matches.filter((path) => !statsOf(path)?.isDirectory());
}
