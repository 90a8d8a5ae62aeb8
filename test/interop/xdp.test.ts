import { readdirSync, readFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { notifyFor, send } from "../authority/secondary/peers.ts";
import { updateMessage, zoneText } from "../authority/update/updating.ts";
import { overwriteBytes } from "../fuzz/mutate/bytes.ts";
import { Random } from "../fuzz/mutate/random.ts";
import { frameOf } from "../server/listen/frames.ts";
import { tapWire } from "../server/listen/wire.ts";
import { ask, decodeReply, encodeQuery } from "../support/dns-client.ts";
import { NameServer } from "../support/name-server.ts";
import { CAN_MAKE_HOSTS, CLIENT, type Host, SERVER, twoHosts } from "../support/network.ts";
import { outputOf } from "../support/program.ts";
import { gateway, runSheetbend, startSheetbend } from "../support/sheetbend.ts";
import { exchangeUdp } from "../support/transports.ts";

const V4 = { host: SERVER.ipv4, port: 53 };
const V6 = { host: SERVER.ipv6, port: 53 };
const WWW = ["www.example.org. 300 A 192.0.2.80"];
const payload = encodeQuery("www.example.org");
const large = Array.from({ length: 12 }, (_, i) => `large TXT ${i}${"x".repeat(250)}`).join("\n");
const zones = { "example.org": zoneText(1, `www 300 A 192.0.2.80\n${large}`) };

const configWith = (xdp = "", server = "") => `xdp:
    listen: ${SERVER.device}
${xdp}
server:
    udp-max-payload: 4096
${server}
acl:
  - id: client
    address: ${CLIENT.ipv4}
    action: [update, notify]
template:
  - id: default
    acl: client
    global-module: mod-stats
`;

describe.skipIf(!CAN_MAKE_HOSTS)("XDP", () => {
  let host: Host;
  let wire: ReturnType<typeof tapWire>;
  beforeAll(async () => {
    ({ server: host } = await twoHosts({ queues: 2 }));
    wire = tapWire();
  });

  const start = (config: string, wrapper: string[] = []) =>
    startSheetbend({ config, zones, wrapper: [...host.wrapper, ...wrapper] });
  const isAttached = async () => (await host.shell(`ip link show ${SERVER.device}`)).includes("xdp");

  /** How many datagrams the server's kernel has seen, for a socket or for none. */
  function seenByKernel(): number {
    const [ipv4, ipv6] = ["snmp", "snmp6"].map((file) => readFileSync(`/proc/${host.pid}/net/${file}`, "utf8"));
    const counts = [/^Udp: (\d+) (\d+)/m.exec(ipv4), /^Udp6InDatagrams\s+(\d+)\nUdp6NoPorts\s+(\d+)/m.exec(ipv6)];
    return counts.flatMap((match) => match.slice(1)).reduce((sum, count) => sum + Number(count), 0);
  }

  /** Who answered: "xdp" or "kernel". */
  async function pathOf(target = V4, options = {}): Promise<string> {
    const before = seenByKernel();
    expect((await ask(target, "www.example.org", options)).answer).toEqual(WWW);
    return seenByKernel() === before ? "xdp" : "kernel";
  }

  /** The replies to these frames. More follow them to mark the end, enough that each queue gets one. */
  async function repliesTo(...frames: Buffer[]) {
    const markers = Array.from({ length: 20 }, (_, i) => 9000 + i);
    wire.drain();
    for (const frame of [...frames, ...markers.map((port) => frameOf({ payload, port }))]) wire.send(frame);
    return (await wire.until(...markers)).filter(({ toPort }) => !markers.includes(toPort));
  }

  describe("with its defaults", () => {
    let server: Awaited<ReturnType<typeof start>>;
    let upstream: typeof server;
    beforeAll(async () => {
      upstream = await startSheetbend({ zones: { "example.net": zoneText() }, wrapper: host.wrapper });
      const resolvers = `resolver:\n  - id: own\n    type: authoritative\n  - id: next\n    type: forward\n    host: 127.0.0.1@${upstream.port}\n    allow: ${CLIENT.ipv4}\n`;
      server = await start(configWith() + resolvers);
      return async () => void (await server.stop());
    });
    const control = async (...words) => (await runSheetbend(["-c", server.configPath, ...words])).stdout;

    test("IPv4 and IPv6 are answered on every queue, past the kernel, and counted", async () => {
      for (let i = 0; i < 20; i++) expect([await pathOf(V4), await pathOf(V6)]).toEqual(["xdp", "xdp"]);
      expect(server.log).toContain(`listening on ${SERVER.device}@53 (XDP, native mode, 2 queues, copying)`);
      const counters = await control("stats", "mod-stats.request-protocol");
      expect(counters).toMatch(/udp4-xdp\] = 20\n.*udp6-xdp\] = 20\n/);
      expect(await control("status", "workers")).toContain("XDP workers: 2");
    });

    test("a reply keeps its query's VLAN tags", async () => {
      for (const parts of [{ vlans: [7] }, { vlans: [7, 8], ipv6: true }]) {
        wire.send(frameOf({ payload, port: 4001, ...parts }));
        const reply = (await wire.until(4001)).at(-1);
        expect([reply.vlans, decodeReply(reply.payload).answer]).toEqual([parts.vlans, WWW]);
      }
    });

    test.each([V4, V6])("a reply that is longer than the MTU is sent in fragments to $host", async (target) => {
      const before = seenByKernel();
      expect((await ask(target, "large.example.org TXT", { edns: { size: 4096 } })).answer).toHaveLength(12);
      expect(seenByKernel()).toBe(before);
    });

    test.each([V4, V6])("TCP, fragments and other ports of $host go to the kernel", async (target) => {
      expect((await ask(target, "www.example.org", { tcp: true })).answer).toEqual(WWW);
      expect(await pathOf(target, { edns: { options: [{ code: 12, length: 2000 }] } })).toBe("kernel");
      const before = seenByKernel();
      expect(await exchangeUdp({ ...target, port: 54 }, payload)).toBeUndefined();
      expect(seenByKernel()).toBe(before + 1);
    });

    test("frames for another host, or that claim to come from this one, get no reply", async () => {
      const strays = [
        { to: "198.51.100.99" },
        { toMac: "02:00:00:00:00:99" },
        { from: SERVER.ipv4 },
        { from: "127.0.0.2" },
      ];
      expect(await repliesTo(...strays.map((parts) => frameOf({ payload, ...parts })))).toEqual([]);
      expect(await repliesTo(frameOf({ payload, from: "203.0.113.1" }))).toHaveLength(1);
    });

    test("an update, a NOTIFY and a forwarded query are answered, and the next query sees the update", async () => {
      const before = seenByKernel();
      for (let i = 0; i < 5; i++) {
        expect((await send(V4, updateMessage([`add new${i} 300 A 192.0.2.9`]), { udp: true })).verdict).toBe("NOERROR");
        expect((await ask(V6, `new${i}.example.org`)).answer).toHaveLength(1);
      }
      await send(V4, notifyFor(), { udp: true });
      await server.waitForLog(new RegExp(`notify.*${CLIENT.ipv4}`, "i"));
      expect(seenByKernel()).toBe(before);
      expect((await ask(V4, "ns.example.net", { flags: 256 })).answer).toHaveLength(1);
    });

    test("20,000 mangled frames cost no answer and no thread", async () => {
      const random = new Random(1);
      for (let round = 0; round < 200; round++) {
        const frames = Array.from({ length: 100 }, () => {
          const parts = { ipv6: random.oneIn(2), vlans: random.oneIn(4) ? [7] : [] };
          if (random.oneIn(2)) return frameOf({ ...parts, payload: overwriteBytes(payload, random) });
          const whole = Buffer.from(overwriteBytes(frameOf({ ...parts, payload }), random));
          return random.oneIn(4) ? whole.subarray(0, 14 + random.below(whole.length)) : whole;
        });
        expect((await repliesTo(...frames)).length).toBeGreaterThan(20);
      }
      // The kernel may still be counting those that it was left.
      await expect.poll(() => pathOf()).toBe("xdp");
      expect(server.log).not.toMatch(/error|thread/);
    });

    test("a second gateway on the device says why it has no XDP, and takes nothing from the first", async () => {
      const second = await start(configWith().replace(SERVER.device, `${SERVER.device}@5353`));
      expect(second.log.match(/XDP is not used.*/g)).toEqual([expect.stringContaining("another program uses XDP")]);
      expect([await pathOf({ ...V4, port: 5353 }), await pathOf()]).toEqual(["kernel", "xdp"]);
      await second.stop();
    });

    test("a reload keeps it, and says what needs a restart", async () => {
      await server.reload({ config: configWith("    ring-size: 64", "    identity: reloaded") });
      expect(server.log).toContain("xdp.ring-size has changed; restart");
      expect((await ask(V4, "id.server TXT CH")).answer[0]).toContain("reloaded");
      expect(await pathOf()).toBe("xdp");
    });

    test("the program goes with a process that is killed, and the next start has the device", async () => {
      expect(await isAttached()).toBe(true);
      await server.stop("SIGKILL");
      expect(await isAttached()).toBe(false);
      await server.start();
      expect(await pathOf()).toBe("xdp");
      expect((await server.stop()).code).toBe(0);
      expect(await isAttached()).toBe(false);
    });
  });

  test("small rings, copying and busy polling serve, with no capability kept", async () => {
    const options = ["ring-size: 4", "zero-copy: off", "busypoll-budget: 16", "busypoll-timeout: 30"];
    const config = configWith(options.map((line) => `    ${line}`).join("\n"), "    user: nobody");
    const server = await NameServer.prepare(gateway, { config, zones, wrapper: host.wrapper });
    await outputOf(["chown", "-R", "nobody", server.directory]);
    await server.start();
    for (let i = 0; i < 30; i++) expect(await pathOf()).toBe("xdp");
    for (const thread of readdirSync(`/proc/${server.pid}/task`)) {
      expect(readFileSync(`/proc/${server.pid}/task/${thread}/status`, "utf8")).toMatch(/^CapPrm:\s+0+$/m);
    }
    // With the threads held up, only what the rings hold is answered.
    server.signal("SIGSTOP");
    await expect.poll(() => readFileSync(`/proc/${server.pid}/status`, "utf8")).toContain("(stopped)");
    wire.drain();
    for (let i = 0; i < 50; i++) wire.send(frameOf({ payload, port: 4002 }));
    server.signal("SIGCONT");
    const replies = await wire.until(4002);
    await pathOf();
    expect([...replies, ...wire.drain()].filter(({ toPort }) => toPort === 4002)).toHaveLength(4);
    await server.stop();
  });

  test("route-check follows the routing table", async () => {
    await host.shell(`sysctl -w net.ipv4.conf.lo.forwarding=1 net.ipv6.conf.lo.forwarding=1
      ip neigh replace 198.51.100.254 lladdr 02:00:00:00:00:fe dev ${SERVER.device}
      ip route add 203.0.113.1 via 198.51.100.254
      ip route add blackhole 203.0.113.2
      ip link add other type veth peer name other-end && ip link set other up && ip link set other-end up
      ip neigh add 203.0.113.3 lladdr 02:00:00:00:00:03 dev other
      ip route add 203.0.113.3 dev other`);
    const server = await start(configWith("    route-check: on"));
    // The first may have to wait for the kernel to learn the client's MAC address.
    for (const target of [V4, V6]) expect([await pathOf(target), await pathOf(target)][1]).toBe("xdp");
    const before = seenByKernel();
    const replies = await repliesTo(...[1, 2, 3].map((last) => frameOf({ payload, from: `203.0.113.${last}` })));
    expect(replies.map(({ toMac }) => toMac)).toEqual(["02:00:00:00:00:fe"]);
    await expect.poll(seenByKernel).toBe(before + 1);
    await server.stop();
    await host.shell("sysctl -w net.ipv4.conf.lo.forwarding=0");
  });

  test.each([
    ["no capabilities", "", ["setpriv", "--bounding-set=-all,+net_bind_service"], ["permission is denied"]],
    ["route-check with no forwarding", "    route-check: on", [], ["net.ipv4.conf.lo.forwarding=1"]],
    ["udp: off", "    udp: off", [], []],
  ])("with %s, sockets serve", async (_, options, wrapper, warnings) => {
    const server = await start(configWith(options), wrapper);
    expect(server.log.match(/warning.*/g) ?? []).toEqual(warnings.map((text) => expect.stringContaining(text)));
    expect([await pathOf(), await isAttached()]).toEqual(["kernel", false]);
    await server.stop();
  });

  test("where the driver refuses the program, it runs in generic mode, and root keeps no right to it", async () => {
    await outputOf(["ip", "link", "set", CLIENT.device, "mtu", "65000"]);
    const server = await start(configWith());
    expect([await pathOf(V4), await pathOf(V6)]).toEqual(["xdp", "xdp"]);
    expect(server.log).toContain("generic mode");
    const permitted = BigInt(`0x${/^CapPrm:\s+(\w+)/m.exec(readFileSync(`/proc/${server.pid}/status`, "utf8"))[1]}`);
    const [NET_ADMIN, BPF] = [1n << 12n, 1n << 39n];
    expect(permitted & (NET_ADMIN | BPF)).toBe(0n);
    await server.stop();
  });
});
