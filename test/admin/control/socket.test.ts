import "../../support/portable-udp.ts";
import { existsSync, linkSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { callGateway, NoServer, socketPathOf } from "../../../gateway/admin/control/client.ts";
import { encodeUnit } from "../../../gateway/admin/control/protocol.ts";
import { zoneText } from "../../authority/update/updating.ts";
import { startInProcess } from "../../support/gateway.ts";
import { statusOf } from "../../support/operator.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { control, exchange, rawConnection, socketOf } from "./controlling.ts";

const zones = { "example.org": zoneText() };
const listenAt = (path) => `control:\n    listen: "${path}"\n`;
const complaints = (log) => log.filter((line) => line.includes("control socket"));
const STATUS = Buffer.concat([encodeUnit({ kind: "data", command: "status" }), encodeUnit({ kind: "block" })]);

describe("binding", () => {
  test("only the server's user and group may write to the socket, whatever the umask", async () => {
    const umask = process.umask(0);
    const { gateway } = await startInProcess({ zones }).finally(() => process.umask(umask));
    expect(statSync(socketOf(gateway)).mode & 0o777).toBe(0o220);
    await gateway.stop();
    expect(existsSync(socketOf(gateway))).toBe(false);
    await expect(callGateway({ socket: socketOf(gateway) }, "status")).rejects.toBeInstanceOf(NoServer);
  });

  test.each([
    ["missing/knot.sock", "there is no such file or directory"],
    ["x".repeat(110), "is longer than the"],
    ["example.org.zone", "is not a socket"],
  ])("DNS is served, with one warning, when the socket cannot be %s", async (path, why) => {
    const { server, log } = await startInProcess({ zones, config: listenAt(path) });
    expect(complaints(log)).toEqual([expect.stringMatching(`^warning: there is no control socket: .*${why}.*; set `)]);
    await server.waitForZone("example.org", 1);
    expect(readFileSync(join(server.directory, "example.org.zone"), "utf8")).toBe(zoneText());
  });

  test("another server keeps its socket, and a reload takes it once it is free", async () => {
    const first = await startInProcess({ zones });
    const second = await startInProcess({ config: listenAt(socketOf(first.gateway)) });
    expect(complaints(second.log)).toEqual([expect.stringContaining("belongs to another server")]);
    expect(await control(first.gateway, "stats server.zone-count")).toEqual(["server.zone-count = 1"]);
    await first.gateway.stop();
    await second.gateway.reload();
    expect(await control(second.gateway, "stats server.zone-count")).toEqual(["server.zone-count = 0"]);
  });

  test("a reload moves the socket, also onto one that a dead server left", async () => {
    const dead = await startInProcess({});
    const stale = join(scratchDirectory(), "stale.sock");
    linkSync(socketOf(dead.gateway), stale);
    await dead.gateway.stop();
    const { gateway, server } = await startInProcess({ zones });
    const old = socketOf(gateway);
    server.write({ config: listenAt(stale) });
    await control(gateway, "reload");
    expect(await callGateway({ config: server.configPath }, "status")).toMatchObject({ zones: 1 });
    expect(existsSync(old)).toBe(false);
  });

  test("the socket is found through a config that has a mistake elsewhere", async () => {
    const directory = scratchDirectory({ "knot.conf": "server:\n  rundir: run\n  udp-workers: many\n" });
    expect(await socketPathOf({ config: join(directory, "knot.conf") })).toBe(join(directory, "run/knot.sock"));
    await expect(socketPathOf({ config: join(directory, "none.conf") })).rejects.toThrow("no such file");
  });
});

describe("connections", () => {
  let gateway;
  let clock;
  let log;
  beforeAll(async () => {
    const big = zoneText(1, Array.from({ length: 5000 }, (_, i) => `h${i} TXT ${"x".repeat(200)}`).join("\n"));
    ({ gateway, clock, log } = await startInProcess({ zones: { ...zones, "big.org": big } }));
  });

  test("a silent client holds up nobody, and is dropped after control.timeout", async () => {
    const silent = await rawConnection(gateway);
    expect(await control(gateway, "status")).toEqual([]);
    await clock.advance(4);
    expect(await control(gateway, "status")).toEqual([]);
    expect(silent.socket.closed).toBe(false);
    await clock.advance(1);
    expect(await silent.closed).toEqual([]);
  });

  test("a client that closes its side still gets every reply", async () => {
    const { socket, closed } = await rawConnection(gateway);
    socket.end(Buffer.concat([STATUS, STATUS]));
    expect(await closed).toEqual([{ kind: "block" }, { kind: "block" }]);
  });

  test("a request that is cut short is not run", async () => {
    const { socket, closed } = await rawConnection(gateway);
    socket.end(encodeUnit({ kind: "data", command: "zone-freeze" }));
    await closed;
    expect((await statusOf(gateway)).frozen).toBe(false);
  });

  test("another protocol is turned away", async () => {
    const { socket, closed } = await rawConnection(gateway);
    socket.write("GET / HTTP/1.1\r\n\r\n");
    expect(await closed).toEqual([{ kind: "data", error: "malformed data" }, { kind: "block" }]);
  });

  test.each([
    ["units", Buffer.alloc(100_002, 1)],
    ["bytes", Buffer.concat(Array(257).fill(encodeUnit({ kind: "data", data: "x".repeat(65_300) })))],
  ])("a request of too many %s is refused", async (_, request) => {
    const { socket, closed } = await rawConnection(gateway);
    socket.write(request);
    expect((await closed)[0].error).toContain("over 16 MiB or 100000 units");
  });

  test("the 65th connection is closed, and the first goes on", async () => {
    const open = [];
    for (let i = 0; i < 65; i++) open.push(await rawConnection(gateway));
    expect(await open[64].closed).toEqual([]);
    for (const { socket } of open.slice(0, 64)) socket.end(STATUS);
    expect(await open[0].closed).toEqual([{ kind: "block" }]);
    await Promise.all(open.map(({ closed }) => closed));
  });

  test("a large zone comes whole, and a reader may leave part-way", async () => {
    const { socket, closed } = await rawConnection(gateway);
    socket.once("data", () => socket.destroy());
    socket.write(Buffer.concat([encodeUnit({ kind: "data", command: "zone-read" }), encodeUnit({ kind: "block" })]));
    await closed;
    expect(await control(gateway, "zone-read big.org")).toHaveLength(5003);
    expect(log.filter((line) => line.includes("zone-read failed"))).toEqual([]);
  });

  test("an unknown command or call is refused, and its text is not logged", async () => {
    expect((await exchange(gateway, { command: "constructor" }))[0].error).toBe("invalid parameter");
    await expect(callGateway({ socket: socketOf(gateway) }, "constructor")).rejects.toThrow("lacks this call");
    expect(log.join()).not.toContain("constructor");
  });
});
