import "../support/portable-udp.ts";
import { expect, test } from "vitest";
import { EdnsOption } from "../../engine/protocol.ts";
import { frame } from "../../engine/wire/stream.ts";
import { remoteConfig, scriptedPeer, startSecondary } from "../authority/secondary/peers.ts";
import { startInProcess } from "../support/gateway.ts";
import { zoneStatuses } from "../support/operator.ts";
import { freePort } from "../support/ports.ts";
import { tcpServer } from "./scripted-servers.ts";

/** The kind of each request that a new secondary makes, and `detail` of it. It also notifies its primary. */
async function requestsWith(lines, detail) {
  const peer = await scriptedPeer();
  const secondary = await startSecondary(peer, { ...lines, zone: `notify: primary\n    ${lines.zone ?? ""}` });
  await secondary.refresh();
  await expect.poll(() => peer.seen.length).toBe(3);
  return Object.fromEntries(peer.seen.map((kind, index) => [kind, detail(peer.requests[index])]));
}

test("every request leaves from the via of the remote's address family", async () => {
  const sources = await requestsWith({ remote: 'via: ["::1", 127.0.0.7]' }, ({ source }) => source);
  expect(sources).toEqual({ AXFR: "127.0.0.7", SOA: "127.0.0.7", NOTIFY: "127.0.0.7" });
});

test("request-edns-option is added to every request, and no-edns takes EDNS out", async () => {
  const zone = "request-edns-option: 65001:hi";
  const options = ({ edns }) => edns?.options.map(({ code, data }) => `${code}:${Buffer.from(data)}`);
  const both = [`${EdnsOption.EXPIRE}:`, "65001:hi"];
  expect(await requestsWith({ zone }, options)).toEqual({ AXFR: both, SOA: both, NOTIFY: ["65001:hi"] });
  expect(await requestsWith({ zone, remote: "no-edns: on" }, options)).toEqual({});
});

test("a remote's addresses are tried in order", async () => {
  const [second, third] = [await scriptedPeer({ serial: 2 }), await scriptedPeer({ serial: 3 })];
  const remote = `address: [127.0.0.1@${second.port}, 127.0.0.1@${third.port}]`;
  const secondary = await startSecondary({ port: await freePort() }, { remote });
  expect([await secondary.serial(), third.seen]).toEqual([2, []]);
});

test("with no pool, each refresh has a connection of its own", async () => {
  const primary = await scriptedPeer();
  await (await startSecondary(primary)).refresh();
  expect(primary.connections).toBe(2);
});

test("a pooled connection is used again until remote-pool-timeout, or until the remote closes it", async () => {
  const primary = await scriptedPeer();
  const secondary = await startSecondary(primary, { before: "    remote-pool-limit: 1\n    remote-pool-timeout: 20" });
  const connectionsAfter = async (seconds) => {
    await secondary.pass(seconds);
    await secondary.refresh();
    return primary.connections;
  };
  expect([await connectionsAfter(19), await connectionsAfter(20)]).toEqual([1, 2]);
  primary.script.SOA = (request, { socket, usual }) => socket.end(frame(usual(request)[0])) && [];
  expect([await connectionsAfter(0), await connectionsAfter(0)]).toEqual([2, 3]);
});

test("tcp-remote-io-timeout ends the wait for a message", async () => {
  const primary = await scriptedPeer({ AXFR: () => [] });
  const { log } = await startSecondary(primary, { before: "    tcp-remote-io-timeout: 40" });
  expect(log.join()).toMatch(/refresh, failed, next try in 2 s: .*within 0.04 s/);
});

test("an address that timed out is skipped for remote-retry-delay", async () => {
  // A handshake that is never answered is the one way to make connecting time out on loopback.
  const secondary = await startSecondary(await tcpServer(() => {}), {
    before: "    tcp-remote-io-timeout: 40\n    remote-retry-delay: 1500",
    remote: "tls: on",
    zone: "retry-min-interval: 1h",
  });
  await secondary.pass(1);
  await expect(secondary.refresh()).rejects.toThrow("skipped for remote-retry-delay");
  await secondary.pass(1);
  await expect(secondary.refresh()).rejects.toThrow("within 0.04 s");
});

test("no more than `transfers` zones are fetched at once", async () => {
  const held = [];
  const primary = await scriptedPeer({
    AXFR: (request, { socket, usual }) => held.push(() => socket.write(frame(usual(request)[0]))) && [],
  });
  const zones = ["a", "b", "c"].map((label) => `  - domain: ${label}.test\n    master: primary\n`).join("");
  const { server, gateway } = await startInProcess({
    config: `server:\n    transfers: 2\n${remoteConfig("primary", primary)}zone:\n${zones}`,
  });
  await expect.poll(() => held.length).toBe(2);
  expect([(await server.ask("c.test SOA", { tcp: true })).rcode, primary.connections]).toEqual(["SERVFAIL", 2]);
  held[0]();
  await expect.poll(() => held.length).toBe(3);
  expect((await zoneStatuses(gateway)).filter(({ serial }) => serial !== undefined)).toHaveLength(1);
});
