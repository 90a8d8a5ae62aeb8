import { InputError, isError, type Problem } from "../../engine/problem.ts";
import type { Position } from "./raw-item.ts";

export type Remark = Pick<Problem, "cause" | "fix"> & Partial<Pick<Problem, "severity">>;

/** The problems of one config. Each is kept once, however many zones share it. */
export class Findings {
  readonly problems: Problem[] = [];
  readonly #seen = new Set<string>();

  get hasErrors(): boolean {
    return this.problems.some(isError);
  }

  /** An error unless the remark says otherwise. A notice is kept only where it first applies. */
  add(at: Position | undefined, { severity = "error", cause, fix }: Remark): void {
    const identity = severity === "notice" ? cause : `${at?.file}:${at?.line}:${cause}`;
    if (this.#seen.has(identity)) return;
    this.#seen.add(identity);
    this.problems.push({ severity, cause, fix, file: at?.file, line: at?.line });
  }

  /** Records a thrown InputError about `subject`. Anything else is a fault of ours, and is thrown on. */
  caught(at: Position | undefined, subject: string, error: unknown): void {
    if (!(error instanceof InputError)) throw error;
    this.add(at, { cause: `${subject}: ${error.cause}`, fix: error.fix });
  }
}
