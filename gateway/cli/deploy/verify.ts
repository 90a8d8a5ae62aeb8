import { setTimeout as pause } from "node:timers/promises";
import { messageOf } from "../../../engine/problem.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import type { ZoneEntry } from "../../../schema/edge/directory.ts";
import { printProblems } from "../../platform/log/log.ts";
import { showProgress } from "../publish/progress.ts";

/** A location may answer from the version before for 30 seconds, and for longer from KV's copy of the head. */
const PATIENCE_MS = 120_000;
const ZONES_NAMED = 20;

/** Asks the edge for each zone's SOA, as anybody may, until it is the published one. False if one never is. */
export async function askEachZone(url: string, entries: readonly ZoneEntry[]): Promise<boolean> {
  const zones = entries.flatMap(({ name, contents, private: isPrivate }) =>
    contents && !isPrivate ? { name, serial: contents.serial } : [],
  );
  for (const [i, { name, serial }] of zones.entries()) {
    showProgress(`asking for each zone's SOA: ${i} of ${zones.length}`);
    const end = Date.now() + PATIENCE_MS;
    let fault = await faultOf(url, name, serial);
    for (; fault !== undefined && Date.now() < end; fault = await faultOf(url, name, serial)) await pause(2000);
    showProgress();
    if (fault !== undefined) {
      const cause = `${name} is published with serial ${serial}, but ${fault}`;
      printProblems([{ severity: "error", cause, fix: `look at ${new URL("/health", url)}, and deploy again` }]);
      return false;
    }
    if (zones.length <= ZONES_NAMED) console.log(`${name} answers with serial ${serial}`);
  }
  if (zones.length > ZONES_NAMED) console.log(`all ${zones.length} zones answer with their serials`);
  return true;
}

async function faultOf(url: string, name: string, serial: number): Promise<string | undefined> {
  try {
    const address = new URL(`/resolve?${new URLSearchParams({ name, type: "SOA" })}`, url);
    const response = await fetch(address, { signal: AbortSignal.timeout(10_000) });
    if (!response.ok) return `the edge gives HTTP status ${response.status}`;
    const { Status, Answer } = (await response.json()) as { Status: number; Answer?: { data: string }[] };
    const served = Number(Answer?.[0]?.data.split(" ").at(-5));
    if (Number.isNaN(served)) return `the edge gives no SOA, with rcode ${Status}`;
    return isLaterSerial(serial, served) ? `the edge answers with ${served}` : undefined;
  } catch (error) {
    return `the edge cannot be asked: ${messageOf(error)}`;
  }
}
