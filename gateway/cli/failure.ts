import { KNOT_NAME } from "../platform/knot-name.ts";
import { oneLine } from "../platform/log/log.ts";

/** Knot's tools begin the line with "error". */
export function printFailure(message: string): void {
  console.error(`${KNOT_NAME ? "error" : "sheetbend"}: ${oneLine(message)}`);
}
