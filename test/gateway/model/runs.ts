import assert from "node:assert/strict";
import * as fc from "fast-check";
import { COMMANDS, restart, settings, update } from "./commands.ts";
import { checkAtRest, checkNoAlarms, checkTcpSlots, checkTransferSlot, Model } from "./model.ts";
import { Network, ZONE } from "./network.ts";

const LOG_LINES = 80;

async function run(initial, commands) {
  const model = new Model(initial);
  const real = new Network();
  try {
    await real.start(initial);
    model.see(await real.gateway.version(ZONE));
    await fc.asyncModelRun(() => ({ model, real }), commands);
    real.log.push("> the checks");
    await checkTransferSlot(real);
    await checkAtRest(model, real);
    await checkTcpSlots(real);
    // What was served must also have been stored, and the zone must still take changes and pass them on.
    await restart(model, real);
    await checkAtRest(model, real);
    const before = model.acknowledged.size;
    update(model, real, "small");
    await checkAtRest(model, real);
    assert(model.acknowledged.size > before, "an update to the zone at rest was not taken");
    await real.stop();
    await checkNoAlarms(real);
  } catch (error) {
    throw new Error(`${error.message}\n\n${real.log.slice(-LOG_LINES).join("\n")}`);
  } finally {
    await real.stop();
    for (const server of real.servers) server.remove();
  }
}

/** Throws with the seed, the shrunk commands, the broken rule and the end of the servers' logs. */
export async function checkRuns({ seed, runs, maxCommands, shrinkSeconds }) {
  let shrinkUntil = Infinity;
  const commands = fc.commands(COMMANDS, { maxCommands, size: "max", disableReplayLog: true });
  const property = fc.asyncProperty(fc.noBias(settings), fc.noBias(commands), async (initial, steps) => {
    // Past the time for shrinking, the smallest failure so far is the one to report.
    if (performance.now() > shrinkUntil) return;
    await run(initial, steps).catch((error) => {
      shrinkUntil = Math.min(shrinkUntil, performance.now() + 1000 * shrinkSeconds);
      throw error;
    });
  });
  await fc.assert(property, { seed, numRuns: runs, includeErrorInReport: true });
}
