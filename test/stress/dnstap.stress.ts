// mod-dnstap with a reader that stalls. Its queue is emptied on Node's own timer, a mebibyte at a time.

import { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { zoneText } from "../authority/update/updating.ts";
import { tcpServer } from "../client/scripted-servers.ts";
import { startInProcess } from "../support/gateway.ts";
import { counter } from "../support/operator.ts";

const MIB = 2 ** 20;
const ACCEPT = Buffer.from("000000000000000400000001", "hex");

test("8 MiB wait for a reader that has stalled; more is dropped and counted, until it reads again", async () => {
  const accepted = Promise.withResolvers();
  const { host, port } = await tcpServer((socket) => socket.write(ACCEPT, () => accepted.resolve(socket)));
  const connect = vi.spyOn(Socket.prototype, "connect");
  const { gateway, server } = await startInProcess({
    config: `mod-dnstap:\n  - id: all\n    sink: tcp:${host}@${port}
template:\n  - id: default\n    global-module: mod-dnstap/all\n`,
    zones: { "example.org": zoneText(1, `large TXT ${`${"x".repeat(250)} `.repeat(240)}`) },
  });
  const reader = await accepted.promise;
  const sink = connect.mock.contexts.find((socket) => socket.remotePort === port);
  const dropped = () => counter(gateway, "dropped");
  /** Half of what the queue holds, and then time for it to be emptied. */
  const burst = async () => {
    for (let i = 0; i < 8; i++) {
      expect((await server.ask("large.example.org TXT", { tcp: true })).answer).toHaveLength(1);
    }
    await sleep(50);
  };

  // The kernel takes some megabytes first.
  for (let i = 0; i < 100 && (await dropped()) < 50; i++) await burst();
  expect(await dropped()).toBeGreaterThanOrEqual(50);
  expect(sink.writableLength).toBeGreaterThanOrEqual(8 * MIB);
  expect(sink.writableLength).toBeLessThan(9.1 * MIB);

  reader.resume();
  await expect.poll(() => sink.writableLength).toBe(0);
  await burst();
  const [droppedBefore, readBefore] = [await dropped(), reader.bytesRead];
  await burst();
  await expect.poll(() => reader.bytesRead - readBefore).toBeGreaterThan(8 * 60_000);
  expect(await dropped()).toBe(droppedBefore);
});
