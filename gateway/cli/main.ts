import { InputError } from "../../engine/problem.ts";
import { KNOT_NAME } from "../platform/knot-name.ts";
import { errorCode } from "../platform/system-error.ts";
import { withVerbFirst } from "./control.ts";
import { printFailure } from "./failure.ts";
import { sheetbendProgram } from "./program.ts";

try {
  const args = process.argv.slice(2);
  if (KNOT_NAME) await (await import("./knot-tools.ts")).runKnotTool(KNOT_NAME, args);
  else await sheetbendProgram().parseAsync(withVerbFirst(args), { from: "user" });
} catch (error) {
  // A reader such as `head` may leave before the output ends.
  if (errorCode(error) === "EPIPE") process.exit(0);
  if (!(error instanceof InputError)) throw error;
  printFailure(error.message);
  process.exit(1);
}
