import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { FakeClock } from "../../support/clock.ts";
import { partsOf, startGateway } from "../../support/gateway.ts";
import { SHAPES } from "./zones.ts";

const START = 1_800_000_000;
const TRANSPORTS = ["udp", "udp", "tcp", "tls"];
const ADDRESSES = [Uint8Array.of(127, 0, 0, 1), new Uint8Array(16).with(15, 1)];

/**
 * The whole gateway with no socket: it has no `listen`, and its `rundir` does not exist. Every zone's file is
 * shapes.zone. `errors` gathers what it logs as such.
 */
export async function startFuzzed(directory: string, config: string) {
  const configPath = join(directory, "knot.conf");
  writeFileSync(join(directory, "shapes.zone"), SHAPES);
  writeFileSync(configPath, `server:\n  rundir: absent\ndatabase:\n  storage: .\n${config}`);
  const errors: string[] = [];
  const logSink = ({ severity, text }) => severity === "error" && errors.push(text);
  const gateway = partsOf(await startGateway({ configPath, clock: new FakeClock(START), logSink }));
  if (errors.length > 0) throw new Error(errors.join("\n"));
  // The clock stands still, so a flood of lines would otherwise never end.
  gateway.log.throttled = gateway.log.write;
  return { gateway, errors };
}

export function zoneEntry(domain: string, ...options: string[]): string {
  const lines = [`domain: ${domain}`, "storage: .", "file: shapes.zone", "zonefile-sync: -1", ...options];
  return `zone:\n  - ${lines.join("\n    ")}\n`;
}

/** The message's id chooses the client, so that an input says all there is to a case. */
export function clientFor(message: Uint8Array) {
  const choice = message[1] ?? 0;
  return { transport: TRANSPORTS[choice & 3], address: ADDRESSES[(choice >> 2) & 1], port: 5353 };
}

/** Every message that the gateway sends back. */
export async function repliesTo({ gateway, errors }, message: Uint8Array, client): Promise<Uint8Array[]> {
  const replies: Uint8Array[] = [];
  const send = async (reply) => void replies.push(reply.slice());
  const reply = await gateway.dispatcher.dispatch(message, client, send);
  if (errors.length > 0) throw new Error(errors.splice(0).join("\n"));
  return reply ? [reply] : replies;
}
