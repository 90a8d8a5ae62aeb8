import { startKnot } from "../interop/peers/knot.ts";
import type { NameServer, Setup } from "../support/name-server.ts";
import { startSheetbend } from "../support/sheetbend.ts";
import { US } from "./comparison.ts";
import { ON_SERVER_CORE } from "./usage.ts";

/** Us and Knot on the same config, each with one UDP worker on the server's core. */
export async function startBesideKnot(setup: Setup): Promise<Record<string, NameServer>> {
  const options = { ...setup, wrapper: ON_SERVER_CORE };
  return { [US]: await startSheetbend(options), Knot: await startKnot(options) };
}
