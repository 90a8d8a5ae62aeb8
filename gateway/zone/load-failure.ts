import { InputError, isError, messageOf, type Problem } from "../../engine/problem.ts";

const MOST_KEPT = 5;

/** A source has errors, each of which has been logged with its place. */
export class SourceErrors extends Error {
  readonly errors: readonly Problem[];

  constructor(summary: string, problems: readonly Problem[]) {
    super(summary);
    this.errors = problems.filter(isError).slice(0, MOST_KEPT);
  }
}

/** The first few reasons why a load failed. */
export function loadErrorsOf(error: unknown): readonly Problem[] {
  if (error instanceof SourceErrors && error.errors.length > 0) return error.errors;
  if (error instanceof InputError) return [{ severity: "error", cause: error.cause, fix: error.fix }];
  return [{ severity: "error", cause: messageOf(error), fix: "see the log" }];
}
