import { InputError, messageOf } from "../../engine/problem.ts";

const PLAIN_WORDS: Record<string, { cause: string; fix: string } | undefined> = {
  ENOENT: { cause: "there is no such file or directory", fix: "create it, or correct the path" },
  ENOTDIR: { cause: "a part of the path is not a directory", fix: "correct the path" },
  EACCES: { cause: "permission is denied", fix: "give the user that Sheetbend runs as access to it" },
  EROFS: { cause: "the file system is read-only", fix: "use a place that can be written" },
  ENOSPC: { cause: "the disk is full", fix: "free some space" },
  EADDRINUSE: { cause: "the address is in use", fix: "stop the program that has it, or choose another port" },
  EADDRNOTAVAIL: { cause: "this host has no such address", fix: "use one of its own addresses" },
  EAFNOSUPPORT: { cause: "this host does not have that kind of address", fix: "remove the address" },
};

const DISK_REFUSALS: unknown[] = ["ENOSPC", "EDQUOT", "EFBIG", "EROFS"];

/** The disk is full or read-only, or the file is locked, so the same write may succeed later. */
export class Unwritable extends InputError {}

/** What is stored is not what was written. */
export class DamagedData extends InputError {}

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

/** A failed system call as one plain line. `attempt` is like "cannot read FILE". */
export function systemProblem(attempt: string, error: unknown): InputError {
  const { cause, fix } = PLAIN_WORDS[errorCode(error) ?? ""] ?? {
    cause: messageOf(error),
    fix: "mend that and try again",
  };
  const Problem = DISK_REFUSALS.includes(errorCode(error)) ? Unwritable : InputError;
  return new Problem({ cause: `${attempt}: ${cause}`, fix });
}

/** What `call` gives, or else its failure as `systemProblem` words it. */
export function attempting<Result>(attempt: string, call: () => Result): Result {
  try {
    return call();
  } catch (error) {
    throw systemProblem(attempt, error);
  }
}
