// The Ferret dataset (dns-groot, MIT): each case is a zone, a question, and the replies of four established servers.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { desiredState } from "../../gateway/authority/publish/desired-state.ts";
import { Publisher } from "../../gateway/authority/publish/publisher.ts";
import { EdgeClient } from "../../gateway/client/edge/client.ts";
import { mirrorConfig } from "../authority/mirror/mirroring.ts";
import { ask } from "../support/dns-client.ts";
import { POLLED, pollProviders, startGateway, startInProcess } from "../support/gateway.ts";
import { knotConfig } from "../support/knot-config.ts";
import { buildParts } from "../support/parts.ts";
import { freePort } from "../support/ports.ts";
import { scratchDirectory, writeFiles } from "../support/scratch.ts";
import { READ_TOKEN, startWorkerd } from "../support/workerd.ts";
import type { SuiteResult } from "./run.ts";

interface Outcome {
  rcode: string;
  flags: string[];
  answer: string[];
  authority: string[];
}

interface Case {
  id: number;
  zone: string;
  name: string;
  type: string;
  responses: Outcome[];
  origin: string;
  /** The origin and the targets of aliases: where in the name space another zone could alter the reply. */
  reach: string[];
}

function readCases(dataDirectory: string): Case[] {
  const lines = readFileSync(join(dataDirectory, "ferret.jsonl"), "utf8").trim().split("\n");
  return lines.map((line) => {
    const parsed = JSON.parse(line);
    const [origin] = parsed.zone.match(/^\S+(?= \d+ IN SOA )/m);
    return { ...parsed, origin, reach: [origin, ...(parsed.zone.match(/(?<= IN [CD]NAME )\S+/g) ?? [])] };
  });
}

function areRelated(a: string, b: string): boolean {
  return a === b || a.endsWith(`.${b}`) || b.endsWith(`.${a}`);
}

function reaches(from: Case, to: Case): boolean {
  return from.reach.some((name) => areRelated(name, to.origin));
}

/**
 * Groups cases that cannot see one another, to be served together. An origin sits out the round after its own, since a
 * zone that failed to load would otherwise be answered from the last case's good version.
 */
function packIntoRounds(cases: Case[]): Case[][] {
  const rounds: Case[][] = [];
  const holds = (round: number, origin: string) => rounds[round]?.some((other) => other.origin === origin);
  for (const next of cases.toSorted((a, b) => a.origin.length - b.origin.length)) {
    const meets = (other: Case) => reaches(next, other) || reaches(other, next);
    let round = 0;
    while (rounds[round]?.some(meets) || holds(round - 1, next.origin) || holds(round + 1, next.origin)) round++;
    while (rounds.length <= round) rounds.push([]);
    rounds[round].push(next);
  }
  return rounds;
}

/** The rcode, AA, the answer section and, if that is empty, the authority section. */
function essence({ rcode, flags, answer, authority }: Outcome): string {
  const records = (answer.length > 0 ? answer : authority).map((record) => record.replace(" IN ", " ")).sort();
  return `${rcode}${flags.includes("AA") ? " AA" : ""}, ${answer.length > 0 ? "answer" : "authority"} [${records.join("; ")}]`;
}

async function failureOf({ id, zone, name, type, responses }: Case, servers): Promise<string | undefined> {
  const accepted = responses.map(essence);
  const wrong = [];
  for (const [serverName, server] of Object.entries(servers)) {
    const got = await ask(server, `${name} ${type}`, { edns: {} }).then(essence, String);
    if (!accepted.includes(got)) wrong.push(`${serverName} gave ${got}`);
  }
  if (wrong.length === 0) return undefined;
  return [`case ${id}, ${name} ${type}`, ...wrong, ...accepted.map((text) => `accepted ${text}`), zone].join("\n");
}

export async function ferret(dataDirectory: string): Promise<SuiteResult> {
  const cases = readCases(dataDirectory);
  const place = { port: await freePort(), directory: scratchDirectory() };
  const configPath = join(place.directory, "sheetbend.conf");
  function configure(round: Case[]): void {
    const zones = round.map(({ id, origin }) => `  - domain: "${origin}"\n    file: ${id}.zone\n`).join("");
    const config = `zone:\n${zones}`;
    const zoneFiles = Object.fromEntries(round.map(({ id, zone }) => [`${id}.zone`, zone]));
    writeFiles(place.directory, { ...zoneFiles, "sheetbend.conf": knotConfig({ config }, place) });
  }

  configure([]);
  const workerd = await startWorkerd();
  const gateway = await startGateway({ configPath, logSink: () => {} });
  const published = await buildParts({ configPath });
  const mirror = await startInProcess({
    config: mirrorConfig(workerd.url, POLLED),
    files: { "read.token": READ_TOKEN },
  });
  const servers = { gateway: place, edge: workerd.dohUrl, mirror: mirror.server };
  // The gateway's own publishing waits a second between versions, which hundreds of rounds cannot afford.
  const publisher = new Publisher();
  const client = new EdgeClient(workerd);
  const failures = [];
  try {
    for (const round of packIntoRounds(cases)) {
      configure(round);
      await Promise.all([gateway.reload(), published.reload()]);
      await publisher.publish(client, desiredState(gateway.config, "ferret", published.zones), {
        now: Date.now() / 1000,
      });
      await pollProviders(mirror.gateway);
      failures.push(...(await Promise.all(round.map((next) => failureOf(next, servers)))).filter(Boolean));
    }
  } finally {
    await gateway.stop();
  }
  return { passed: cases.length - failures.length, failures };
}
