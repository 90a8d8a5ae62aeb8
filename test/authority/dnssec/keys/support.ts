import { join } from "node:path";
import { expect } from "vitest";
import { runKeys } from "../../../../gateway/cli/keys/run.ts";
import { startInProcess } from "../../../support/gateway.ts";
import { atRest, servedSerial } from "../../../support/operator.ts";
import { recordOptions } from "../../../support/option-record.ts";
import { scratchDirectory, writeFiles } from "../../../support/scratch.ts";

export const [HOUR, DAY] = [3600, 86_400];
export const ZONE = "@ 3600 SOA ns admin 1 1h 1h 1w 300\n@ 3600 NS ns\nns 7200 A 192.0.2.1\n";

export function lines(options) {
  return Object.entries(options)
    .map(([name, value]) => `    ${name}: ${value}\n`)
    .join("");
}

/** A config that signs `domains` by a policy with these options. `before` holds the sections that it refers to. */
export function signedConfig(policy = {}, before = "", domains = ["example.org"]) {
  const zones = domains.map((domain) => `  - domain: ${domain}\n    dnssec-signing: on\n    dnssec-policy: p\n`);
  return `${before}\npolicy:\n  - id: p\n${lines(policy)}zone:\n${zones.join("")}`;
}

/** An in-process gateway that signs example.org. */
export async function startSigned(policy = {}, { before = "", text = ZONE, ...options } = {}) {
  const config = signedConfig(policy, before);
  const started = await startInProcess({ config, zones: { "example.org": text }, ...options });
  const signed = {
    ...started,
    serial: () => servedSerial(signed.gateway),
    /** Such as ["KSK ready", "ZSK active"]. */
    states: async () => (await keysOf(started)).map(({ role, state }) => `${role} ${state}`),
    expectStates: (...states) => expect.poll(signed.states, { interval: 5 }).toEqual(states),
    answer: async (type) => (await started.server.ask(`example.org ${type}`, { tcp: true })).answer,
    /** Lets time pass, and the commits that it starts end. */
    async pass(seconds) {
      await atRest(signed.gateway);
      await started.clock.advance(seconds);
      await atRest(signed.gateway);
    },
    async restart(meanwhile = () => {}) {
      await signed.gateway.stop();
      await meanwhile();
      signed.gateway = await started.start();
    },
  };
  return signed;
}

/** Runs `sheetbend keys -c CONFIG example.org ...` inside the test's process. Arguments are split at spaces. */
export function keysTool(config, clock = { now: () => Date.now() / 1000 }, zone = "example.org") {
  return (words, options = {}) => runKeys([zone, ...words.split(" ")], { config, ...options }, Math.floor(clock.now()));
}

/** The path of a config in a directory of its own, with no server. */
export function configFile(text) {
  const directory = scratchDirectory();
  recordOptions(text);
  writeFiles(directory, { "knot.conf": `database:\n    storage: "${directory}"\n${text}` });
  return join(directory, "knot.conf");
}

export function saved(output) {
  return join(scratchDirectory({ file: Array.isArray(output) ? `${output.join("\n")}\n` : output }), "file");
}

/** `sheetbend keys ZONE list --json` on a gateway's config and clock. */
export async function keysOf({ server, clock }, zone = "example.org") {
  const keys = JSON.parse((await keysTool(server.configPath, clock, zone)("list", { json: true })).join("\n"));
  return keys.map((key) => ({ ...key, role: key.ksk && key.zsk ? "CSK" : key.ksk ? "KSK" : "ZSK" }));
}

/** The data of one key's DS records. */
export async function dsOf({ server, clock }, id, zone = "example.org") {
  return (await keysTool(server.configPath, clock, zone)(`ds ${id}`)).map((line) => line.replace(/^.*? DS /, ""));
}
