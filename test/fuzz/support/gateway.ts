import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { KeyService } from "../../../gateway/authority/dnssec/keys/service.ts";
import { SigningService } from "../../../gateway/authority/dnssec/signing/service.ts";
import { PublishService } from "../../../gateway/authority/publish/service.ts";
import { SecondaryService } from "../../../gateway/authority/secondary/service.ts";
import { StoreService } from "../../../gateway/authority/store/service.ts";
import { UpdateService } from "../../../gateway/authority/update/service.ts";
import { given } from "../../../gateway/platform/context.ts";
import { FakeClock } from "../../support/clock.ts";
import { answering, buildParts } from "../../support/parts.ts";
import { SHAPES } from "./zones.ts";

const START = 1_800_000_000;
const TRANSPORTS = ["udp", "udp", "tcp", "tls"];
const ADDRESSES = [Uint8Array.of(127, 0, 0, 1), new Uint8Array(16).with(15, 1)];

/**
 * The parts that take requests, and that store and sign what those change, with no socket. Every zone's file is
 * shapes.zone. `errors` gives what they have logged as such since it was last called.
 */
export async function startFuzzed(directory: string, config: string) {
  const configPath = join(directory, "knot.conf");
  writeFileSync(join(directory, "shapes.zone"), SHAPES);
  writeFileSync(configPath, `server:\n  rundir: absent\ndatabase:\n  storage: .\n${config}`);
  const gateway = await buildParts({ configPath, clock: new FakeClock(START) }, primary);
  const errors = () => gateway.logged.splice(0).filter((line) => line.startsWith("error"));
  assert.deepEqual(errors(), []);
  // The clock stands still, so a flood of lines would otherwise never end.
  gateway.log.throttled = gateway.log.write;
  return { gateway, errors };
}

function primary(context) {
  const store = new StoreService(context);
  const server = answering(context, store);
  const uses = given(context, { ...server, store, events: new EventEmitter(), edge: new PublishService(context) });
  const keys = new KeyService(uses);
  const signing = new SigningService(given(uses, { keys }));
  return { ...server, store, keys, signing, secondaries: new SecondaryService(uses), updates: new UpdateService(uses) };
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
  assert.deepEqual(errors(), []);
  return reply ? [reply] : replies;
}
