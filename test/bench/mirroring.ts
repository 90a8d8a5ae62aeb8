import { startMirrorCommand } from "../authority/mirror/mirroring.ts";
import { installedGateway } from "../support/installed-copy.ts";
import { zoneOf } from "../support/zones.ts";
import { type Comparison, US } from "./comparison.ts";
import type { Workload } from "./workload.ts";

export function asPublished(workload: Workload) {
  const name = `${workload.origin}.`;
  return { name, zone: zoneOf(workload.zoneText(), name) };
}

/** `sheetbend mirror` as the package runs it. */
export async function startInstalledMirror(url: string, options = {}) {
  const program = (await installedGateway()).commandLine("").slice(0, 2);
  return startMirrorCommand(url, { program, ...options });
}

export function heldTo(limit: number, title: string, unit: string, figures: number[]): Comparison {
  return { title, unit, rounds: { [US]: figures }, targets: {}, limit };
}
