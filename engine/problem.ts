/** Something wrong with a user's input: where it is, why it is wrong and what to do about it. */
export interface Problem {
  readonly severity: "error" | "warning" | "notice";
  readonly cause: string;
  readonly fix: string;
  readonly file?: string;
  readonly line?: number;
}

/** Thrown by code that knows the cause but not the position; whoever reads the file adds that. */
export class InputError extends Error {
  override readonly cause: string;
  readonly fix: string;

  constructor({ cause, fix }: { cause: string; fix: string }) {
    super(`${cause}; ${fix}`);
    this.name = "InputError";
    this.cause = cause;
    this.fix = fix;
  }
}

/** `FILE:LINE: cause; fix`, with the severity before the cause unless it is an error. */
export function formatProblem({ severity, cause, fix, file, line }: Problem): string {
  const place = file === undefined ? "" : line === undefined ? `${file}: ` : `${file}:${line}: `;
  return `${place}${severity === "error" ? "" : `${severity}: `}${cause}; ${fix}`;
}

/** What was caught, as a problem to report. Anything but an InputError is a fault of ours, and is thrown again. */
export function problemOf(error: unknown): Problem {
  if (!(error instanceof InputError)) throw error;
  return { severity: "error", cause: error.cause, fix: error.fix };
}

/** What `work` gives, or undefined if it throws anything. */
export function unlessThrown<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** What `work` gives, or undefined if it refuses its input. A fault of ours is thrown again. */
export function unlessInvalid<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

/** What `work` gives. If it throws, `problem` takes the place of the error, whose words may quote a secret. */
export function orRefuse<Result>(work: () => Result, problem: { cause: string; fix: string }): Result {
  try {
    return work();
  } catch {
    throw new InputError(problem);
  }
}

export function isError(problem: Problem): boolean {
  return problem.severity === "error";
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
