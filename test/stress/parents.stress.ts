import { expect, test } from "vitest";
import { frame } from "../../engine/wire/stream.ts";
import { signedConfig } from "../authority/dnssec/keys/support.ts";
import { remoteConfig } from "../authority/secondary/peers.ts";
import { zoneText } from "../authority/update/updating.ts";
import { answerTo, framing, tcpServer } from "../client/scripted-servers.ts";
import { startInProcess } from "../support/gateway.ts";

test("8 zones ask a parent that does not answer, and the others when it does", async () => {
  const held = [];
  const parent = await tcpServer(framing((query, socket) => held.push({ query, socket }) && []));
  const domains = Array.from({ length: 10 }, (_, i) => `z${i}.test`);
  const before = `server:\n    tcp-remote-io-timeout: 60000\n${remoteConfig("parent", parent)}
submission:\n  - id: s\n    parent: parent\n`;
  const { server } = await startInProcess({
    config: signedConfig({ "ksk-submission": "s" }, before, domains),
    zones: Object.fromEntries(domains.map((domain) => [domain, zoneText()])),
  });
  await expect.poll(() => held.length).toBe(8);
  for (const domain of domains) expect((await server.ask(`${domain} CDS`, { tcp: true })).answer).toHaveLength(1);
  expect(held).toHaveLength(8);
  for (const { query, socket } of held) socket.write(frame(answerTo(query, { answers: [] })));
  await expect.poll(() => held.length).toBe(10);
});
