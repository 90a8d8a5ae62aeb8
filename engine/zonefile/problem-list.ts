import type { Problem } from "../problem.ts";

/** Of errors, and again of warnings. A file that is no zone at all would otherwise give one for each line. */
const MAX_LISTED = 100;

/** The problems of one zone, bounded in number and safe to print. */
export class ProblemList {
  private readonly listed: Problem[] = [];
  private readonly file: string;
  private errors = 0;
  private warnings = 0;

  constructor(file: string) {
    this.file = file;
  }

  /** Whether reading should stop. */
  get full(): boolean {
    return this.errors >= MAX_LISTED;
  }

  /** Finding the line takes a scan, so `locate` is only called for a problem that will be listed. */
  add(problem: Problem, locate: () => Pick<Problem, "file" | "line">): void {
    const count = problem.severity === "error" ? ++this.errors : ++this.warnings;
    if (count > MAX_LISTED) return;
    const cause = problem.cause.replace(/\p{Cc}/gu, (control) => `\\${String(control.charCodeAt(0)).padStart(3, "0")}`);
    // Text pasted from a web page has these, and they cannot be seen in the message.
    const fix = cause.includes("\u00a0") ? "replace the no-break spaces with ordinary ones" : problem.fix;
    this.listed.push({ ...problem, cause, fix, ...locate() });
  }

  all(): Problem[] {
    const all = [...this.listed];
    const common = { file: this.file, fix: "fix those above and check again" };
    const unlisted = this.warnings - MAX_LISTED;
    if (unlisted > 0) all.push({ ...common, severity: "warning", cause: `${unlisted} more warnings are not listed` });
    if (this.full) all.push({ ...common, severity: "error", cause: `reading stopped after ${MAX_LISTED} errors` });
    return all;
  }
}
