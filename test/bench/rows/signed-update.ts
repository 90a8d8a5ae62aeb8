import assert from "node:assert/strict";
import dnsPacket from "dns-packet";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { startInstrumented } from "../../authority/publish/instrumented.ts";
import { updateMessage } from "../../authority/update/updating.ts";
import { knot } from "../../interop/peers/knot.ts";
import { NameServer, type Software, type StartOptions } from "../../support/name-server.ts";
import { gateway } from "../../support/sheetbend.ts";
import { exchangeTcp } from "../../support/transports.ts";
import { waitUntil } from "../../support/wait.ts";
import { alternate, type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { secondsToSign, signingSetup } from "../signing.ts";
import { checkReply, Workload } from "../workload.ts";

const SMALL = "Ours, small";
const MAX_KV_WRITES = 10;
const ADDRESS = "192.0.2.7";
const FIRST_PUBLISH_MS = 600_000;

let added = 0;

/** Adds a name that falls anywhere among the others, and gives it once the update is acknowledged. */
async function addName(server: NameServer, { origin }: Workload): Promise<string> {
  const name = `${(Math.imul(++added, 0x9e3779b1) >>> 0).toString(36)}-new.${origin}`;
  const message = encodeMessage(updateMessage([`add ${name}. 3600 A ${ADDRESS}`], origin));
  assert.equal(dnsPacket.decode(Buffer.from(await exchangeTcp(server, Buffer.from(message)))).rcode, "NOERROR");
  return name;
}

async function startSigned(software: Software, workload: Workload, options: StartOptions = signingSetup(workload)) {
  const server = await NameServer.prepare(software, options);
  await secondsToSign(server, workload);
  return { server, workload };
}

/** One update at a time, so that none shares a commit with another. */
async function millisecondsPerUpdate({ server, workload }, seconds: number): Promise<number> {
  const started = performance.now();
  const names = [];
  while (performance.now() - started < 1000 * seconds) names.push(await addName(server, workload));
  const milliseconds = (performance.now() - started) / names.length;
  const question = { text: `${names.at(-1)} A`, answer: `${names.at(-1)}. 3600 A ${ADDRESS}` };
  checkReply(question, await server.ask(question.text, { dnssec: true }), true);
  return milliseconds;
}

async function kvWritesPerUpdate(workload: Workload, rounds: number): Promise<number[]> {
  const edge = await startInstrumented();
  const { server } = await startSigned(gateway, workload, { ...signingSetup(workload, edge.config), env: edge.env });
  const published = (name: string, address: string) =>
    waitUntil(
      async () => (await edge.answer(`${name} A`)) === address,
      () => `${name} does not reach the edge`,
      FIRST_PUBLISH_MS,
    );
  await published(`ns.${workload.origin}`, "192.0.2.1");
  const writes = [];
  while (writes.length < rounds) {
    await edge.control("counts");
    await published(await addName(server, workload), ADDRESS);
    writes.push((await edge.control("counts")).kvWrites);
  }
  return writes;
}

export async function measure(settings: Settings): Promise<Comparison[]> {
  const [small, middling, large] = [10_000, 100_000, 1_000_000].map(
    (records) => new Workload(records * settings.scale),
  );
  const contenders = {
    [US]: await startSigned(gateway, large),
    [SMALL]: await startSigned(gateway, small),
    Knot: await startSigned(knot, large),
  };
  const rounds = await alternate(contenders, settings.rounds, (each) =>
    millisecondsPerUpdate(each, settings.seconds / 3),
  );
  // An orderly stop would first write the zone file.
  for (const { server } of Object.values(contenders)) await server.stop("SIGKILL");
  // Not the large zone, which would have to be signed again and published whole to a local workerd.
  const writes = await kvWritesPerUpdate(middling, settings.rounds);
  const titleFor = ({ records }: Workload) => `One update to a signed zone of ${formatCount(records)} records`;
  return [
    {
      title: `${titleFor(large)} (small: ${formatCount(small.records)})`,
      unit: "milliseconds",
      rounds,
      targets: { [SMALL]: { atMost: 2 }, Knot: { atMost: 1 } },
    },
    { title: titleFor(middling), unit: "KV writes", rounds: { [US]: writes }, targets: {}, limit: MAX_KV_WRITES },
  ];
}
