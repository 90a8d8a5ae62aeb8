import { createSocket } from "node:dgram";
import { PassThrough } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Type } from "../../../engine/protocol.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { AliasService } from "../../../gateway/authority/alias/service.ts";
import { given } from "../../../gateway/platform/context.ts";
import { Replacement } from "../../../gateway/platform/files/durable.ts";
import { streamTarget } from "../../../gateway/platform/log/targets.ts";
import { NameServers } from "../../../gateway/server/access/name-servers.ts";
import { command } from "../../admin/control/controlling.ts";
import { signedConfig } from "../../authority/dnssec/keys/support.ts";
import {
  notifyFor,
  remoteConfig,
  requestFor,
  scriptedPeer,
  send,
  startSecondary,
} from "../../authority/secondary/peers.ts";
import { serveZone } from "../../authority/store/serving.ts";
import { configWith, STRAY_UPDATE, updateMessage, zoneText } from "../../authority/update/updating.ts";
import { forwardTo, OWN, RD, resolvers, scriptedUpstream, silent } from "../../resolver/upstreams.ts";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { serverReport } from "../../support/operator.ts";
import { answering, buildParts } from "../../support/parts.ts";
import { exchangeTcp, TcpConnection } from "../../support/transports.ts";
import { zoneOf } from "../../support/zones.ts";

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

/** Sends the messages on connections that stay open, few enough on each that all are read. */
async function sendAll(server, messages) {
  for (let at = 0; at < messages.length; at += 50) {
    const connection = await TcpConnection.open(server);
    onTestFinished(() => connection.close());
    connection.send(...messages.slice(at, at + 50));
  }
}

describe("an update gets SERVFAIL at once", () => {
  test("when 4 MiB of them are waiting", async () => {
    const served = await serveZone({ "zonefile-sync": -1 });
    await command(served.gateway, "zone-freeze example.org");
    const large = encodeMessage(updateMessage([`add a 300 TXT ${`${"x".repeat(250)} `.repeat(240).trim()}`]));
    const fitting = Math.ceil(2 ** 22 / large.length);
    await sendAll(served.server, Array(fitting + 1).fill(large));
    await expect.poll(served.logged).toContain(`${fitting} updates are waiting: the zone is frozen; thaw it`);
    expect(await served.update("add b 300 TXT x")).toBe("SERVFAIL");
    await command(served.gateway, "zone-thaw example.org");
    await expect.poll(() => served.update("add b 300 TXT x")).toBe("NOERROR");
  });

  test("when 32 are being forwarded", async () => {
    const primary = await scriptedPeer({ SOA: () => [] });
    const sections = `server:\n    tcp-remote-io-timeout: 60000\n${remoteConfig("primary", primary)}`;
    const served = await serveZone({ master: "primary" }, { sections, text: null });
    await sendAll(served.server, Array(32).fill(encodeMessage(updateMessage(["add a 300 TXT x"]))));
    await expect.poll(() => primary.seen.filter((kind) => kind === "SOA")).toHaveLength(32);
    expect(await served.update("add b 300 TXT x")).toBe("SERVFAIL");
    expect(served.logged()).toContain("32 updates are waiting: send them more slowly");
  });
});

test("a connection with 64 unfinished requests is not read until one ends", async () => {
  const served = await serveZone({ "zonefile-sync": -1 });

  await command(served.gateway, "zone-freeze example.org");
  const connection = await TcpConnection.open(served.server);
  const updates = times(70, (i) => encodeMessage(updateMessage([`add h${i} 300 TXT x`])));
  const nextRcode = async () => decodeReply(await connection.receive()).packet.rcode;
  connection.send(...updates.slice(0, 63), STRAY_UPDATE);
  expect(await nextRcode()).toBe("NOTAUTH");
  connection.send(updates[63], STRAY_UPDATE, ...updates.slice(64));
  await served.ask("ns A");
  await exchangeTcp(served.server, STRAY_UPDATE);
  await command(served.gateway, "zone-thaw example.org");
  const rcodes = [];
  while (rcodes.length < 71) rcodes.push(await nextRcode());
  expect([rcodes[0], rcodes.filter((rcode) => rcode !== "NOERROR")]).toEqual(["NOERROR", ["NOTAUTH"]]);
});

test.each(["batched", "portable"])("past 2,048 waiting UDP queries, only zones answer, over %s UDP", async (path) => {
  vi.stubEnv("SHEETBEND_UDP", path);
  onTestFinished(() => void vi.unstubAllEnvs());
  const upstream = Object.assign(await scriptedUpstream(), { script: silent });
  const { gateway, server } = await startInProcess({
    api: true,
    config: resolvers({ own: OWN, far: forwardTo(upstream, { domain: "far.test", timeout: "60s" }) }),
    zones: { "example.org": zoneText() },
  });
  const socket = createSocket("udp4");
  onTestFinished(() => void socket.close());
  for (let sent = 0; sent < 2100; sent += 100) {
    await Promise.all(
      times(100, () => new Promise((done) => socket.send(encodeQuery("far.test", RD), server.port, server.host, done))),
    );
    expect((await server.ask("ns.example.org")).answer).toHaveLength(1);
  }
  expect((await serverReport(gateway)).totals.udpRejected).toBe(2100 - 2048);
});

test("a module's queue of 1 MiB drops and counts what does not fit, and no answer waits for it", async () => {
  const config =
    "mod-dnstap:\n  - id: all\n    sink: log.tap\ntemplate:\n  - id: default\n    global-module: mod-dnstap/all\n";
  const zones = { "example.org": zoneText(1, `large TXT ${`${"x".repeat(250)} `.repeat(240)}`) };
  const { dispatcher, modules } = await buildParts({ config, zones }, answering);
  const client = { transport: "tcp", address: Uint8Array.of(127, 0, 0, 1), port: 1 };
  // With no pause between them, the queue is not emptied meanwhile.
  const lengths = times(20, () => dispatcher.dispatch(encodeQuery("large.example.org TXT"), client).length);
  expect(Math.min(...lengths)).toBeGreaterThan(60_000);
  expect(modules.counters().find(({ item }) => item === "dropped").value).toBe(20 - 17);
});

test("32 ALIAS targets are looked up at once", async () => {
  const lookUp = vi.fn(() => new Promise(() => {}));
  const { reload } = await buildParts({ zones: { "example.org": zoneText() } }, (context) => ({
    aliases: new AliasService(given(context, { resolvers: { lookUp } })),
  }));
  await reload({ zones: { "example.org": zoneText(2, "$GENERATE 1-40 h$ 300 ALIAS t$.test.") } });
  await expect.poll(() => lookUp).toHaveBeenCalledTimes(2 * 32);
  await setImmediate();
  expect(new Set(lookUp.mock.calls.map(([{ name }]) => name.join())).size).toBe(32);
});

test("with 128 lookups of name servers under way, another finds no address", async () => {
  const nameServers = new NameServers();
  nameServers.lookUp = vi.fn(() => new Promise(() => {}));
  const addresses = (i) =>
    nameServers.addresses(zoneOf(`@ 1 SOA a b 1 1 1 1 1\n$GENERATE 1-32 @ 1 NS ns$.${i}.test.`), { closest() {} });
  times(4, addresses);
  expect(await addresses(4)).toEqual([]);
  expect(nameServers.lookUp).toHaveBeenCalledTimes(128);
});

test("4 NOTIFYs are under way to a remote that does not answer", async () => {
  const remote = await scriptedPeer({ NOTIFY: () => [] });
  const { server } = await startInProcess({
    config: `server:\n    tcp-remote-io-timeout: 60000\n${remoteConfig("slow", remote)}template:\n  - id: default\n    notify: slow\n`,
    zones: Object.fromEntries(times(6, (i) => [`z${i}.test`, zoneText()])),
  });
  await expect.poll(() => remote.seen).toHaveLength(4);
  await server.ask("z0.test SOA", { tcp: true });
  expect(remote.connections).toBe(4);
});

test("4 zone files are written at once", async () => {
  const domains = times(6, (i) => `z${i}.test`);
  const disk = Promise.withResolvers();
  const { write } = Replacement.prototype;
  const writes = vi.fn();
  const held = vi.spyOn(Replacement.prototype, "write").mockImplementation(async function (pieces) {
    if (this.temporary.includes(".zone.")) await Promise.all([writes(), disk.promise]);
    return write.call(this, pieces);
  });
  onTestFinished(() => held.mockRestore());
  const { server, log } = await startInProcess({
    config: signedConfig({}, "", domains),
    zones: Object.fromEntries(domains.map((domain) => [domain, zoneText()])),
  });
  onTestFinished(disk.resolve);
  await expect.poll(() => writes.mock.calls.length).toBe(4);
  for (const domain of domains) expect((await server.ask(`${domain} SOA`, { tcp: true })).answer).toHaveLength(1);
  expect(writes).toHaveBeenCalledTimes(4);
  disk.resolve();
  await expect.poll(() => log.filter((line) => line.includes("zone file written"))).toHaveLength(6);
});

test("a flood of NOTIFYs, with the primary down, does not flood the log", async () => {
  const primary = await scriptedPeer();
  const { server, log } = await startSecondary(primary);
  primary.down = true;
  const before = log.length;
  while (primary.seen.length < 300) await send(server, notifyFor(), { udp: true });
  // 100 lines that it came, and 100 that the refresh failed.
  expect(log.length - before).toBeLessThanOrEqual(201);
});

test("a transfer that goes on for two hours is ended", async () => {
  const { server, clock, log } = await startInProcess({
    config: configWith({ "journal-content": "none" }, "server:\n    tcp-io-timeout: 0\n"),
    // More than the kernel buffers for one connection.
    zones: { "example.org": zoneText(1, `$GENERATE 1-300 h$ TXT ${`${"x".repeat(250)} `.repeat(240)}`) },
  });
  const connection = await TcpConnection.open(server);
  connection.send(encodeMessage(requestFor(Type.AXFR)));
  let reply = await connection.receive();
  await clock.advance(7201);
  while ((reply[3] & 15) === 0) reply = await connection.receive();
  expect(decodeReply(reply).rcode).toBe("SERVFAIL");
  expect(log.at(-1)).toContain("a transfer may take 2 hours");
});

test("a log whose reader stalls holds 4 MiB, and then says how many lines it dropped", async () => {
  const pipe = new PassThrough({ highWaterMark: 0 });
  const target = streamTarget(pipe);
  const write = (text) => target.write({ time: 0, severity: "info", text });
  const kibibyteLine = "x".repeat(1024 - "1970-01-01T00:00:00Z info: \n".length);
  times(5000, () => write(kibibyteLine));
  expect(pipe.writableLength).toBe(2 ** 22);
  while (pipe.read() !== null);
  write("again");
  await new Promise(process.nextTick);
  expect(`${pipe.read()}${pipe.read()}`).toMatch(/^\S+ warning: 904 lines were not logged.*\n\S+ info: again\n/);
});
