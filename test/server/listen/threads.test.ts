import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { connect as connectTls } from "node:tls";
import type { Worker } from "node:worker_threads";
import { afterEach, describe, expect, test } from "vitest";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { configWith, updateMessage, zoneText } from "../../authority/update/updating.ts";
import { selfSignedCertificate } from "../../client/certificate.ts";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { freePort } from "../../support/ports.ts";
import { framed, TcpConnection } from "../../support/transports.ts";

const host = "127.0.0.1";
const query = encodeQuery("ns.example.org");
const zones = { "example.org": zoneText(1, `$GENERATE 1-200 big TXT ${"x".repeat(250)}$`) };
const opened: TcpConnection[] = [];
const track = (connection: TcpConnection) => opened[opened.push(connection) - 1];

afterEach(() => {
  for (const connection of opened.splice(0)) connection.close();
});

async function ask(connection: TcpConnection, message: Uint8Array = query) {
  connection.send(message);
  return decodeReply(await connection.receive());
}

/** Resolves only if the server closes it. */
const hangUp = (connection: TcpConnection) => once(connection.socket.resume(), "end");

describe.runIf(process.platform === "linux")("with two TCP threads", async () => {
  const tlsPort = await freePort();
  const { cert: ca, key } = selfSignedCertificate();
  const configFor = (limit: number) =>
    configWith(
      { "zonefile-sync": -1 },
      `server:
    tcp-workers: 2
    tcp-max-clients: ${limit}
    listen-tls: ${host}@${tlsPort}
    cert-file: tls.crt
    key-file: tls.key
`,
    );
  const files = { "tls.crt": ca, "tls.key": key };
  const { gateway, server, clock, log } = await startInProcess({ config: configFor(6), zones, files });
  const workers: Worker[] = [];
  process.on("worker", (worker) => workers.push(worker));
  await server.ask("ns.example.org", { tcp: true });
  const [firstThread] = workers;

  /** The threads take them in turns. */
  async function served(count: number): Promise<TcpConnection[]> {
    const connections = [];
    while (connections.length < count) {
      connections.push(track(await TcpConnection.open(server)));
      await ask(connections.at(-1));
    }
    return connections;
  }

  async function overTls(options = {}): Promise<TcpConnection> {
    const connection = track(new TcpConnection(connectTls({ host, port: tlsPort, ca, ...options })));
    await once(connection.socket, "secureConnect");
    return connection;
  }

  test("TCP and TLS are answered while the main thread is held up", () => {
    const script = `import socket, ssl, sys
tcp, tls = (socket.create_connection(("${host}", port), 10) for port in (${server.port}, ${tlsPort}))
for s in tcp, ssl._create_unverified_context().wrap_socket(tls):
  s.sendall(bytes.fromhex("${framed(query).toString("hex")}")); print(s.recv(512)[2:].hex())`;
    const replies = execFileSync("python3", ["-c", script], { encoding: "utf8" }).trim().split("\n");
    const answers = replies.map((hex) => decodeReply(Buffer.from(hex, "hex")).answer);
    expect(answers).toEqual(Array(2).fill(["ns.example.org. 300 A 192.0.2.53"]));
  });

  test("a query that follows an update's reply sees it, in every thread", async () => {
    const [updater, ...others] = await served(4);
    for (let i = 0; i < 20; i++) {
      expect((await ask(updater, encodeMessage(updateMessage([`add h${i} 60 TXT x`])))).packet.rcode).toBe("NOERROR");
      const replies = await Promise.all(others.map((other) => ask(other, encodeQuery(`h${i}.example.org TXT`))));
      expect(replies.map(({ answer }) => answer.length)).toEqual([1, 1, 1]);
    }
  });

  test("the client that has been silent longest makes room, whichever thread has it", async () => {
    const connections = await served(6);
    const order = [4, 1, 3, 5, 0, 2].map((i) => connections[i]);
    for (const connection of order) await ask(connection);
    for (const oldest of order.slice(0, 4)) await Promise.all([hangUp(oldest), served(1)]);
    for (const kept of order.slice(4)) expect((await ask(kept)).rcode).toBe("NOERROR");
  });

  test("every thread times its clients by the gateway's clock", async () => {
    const connections = await served(4);
    await clock.advance(9);
    for (const connection of connections) await ask(connection);
    await clock.advance(9);
    for (const connection of connections.slice(2)) await ask(connection);
    await Promise.all([...connections.slice(0, 2).map(hangUp), clock.advance(1)]);
    for (const connection of connections.slice(2)) expect((await ask(connection)).rcode).toBe("NOERROR");
  });

  test.each(["TLSv1.2", "TLSv1.3"])("any thread resumes a session of %s", async (maxVersion) => {
    const first = await overTls({ maxVersion });
    await ask(first);
    const session = (first.socket as ReturnType<typeof connectTls>).getSession();
    for (let i = 0; i < 3; i++) {
      const again = await overTls({ maxVersion, session });
      expect((await ask(again)).rcode).toBe("NOERROR");
      expect((again.socket as ReturnType<typeof connectTls>).isSessionReused()).toBe(true);
    }
  });

  test.each([
    [{ ALPNProtocols: ["h2"] }, /no application protocol/],
    [{ minVersion: "TLSv1", maxVersion: "TLSv1.1", ciphers: "DEFAULT@SECLEVEL=0" }, /protocol version/],
  ])("TLS refuses %j", async (options, alert) => {
    await expect(overTls(options)).rejects.toThrow(alert);
  });

  test("a TLS client that reads late gets every large reply, and then close_notify", async () => {
    const [late, other] = [await overTls(), await overTls()];
    late.send(...Array(200).fill(encodeQuery("big.example.org TXT")));
    late.socket.end();
    await ask(other);
    for (let i = 1; i < 200; i++) await late.receive();
    expect(decodeReply(await late.receive()).answer).toHaveLength(200);
    expect(await late.receive()).toBeUndefined();
  });

  test("a thread that fails closes its connections and frees their places, and another comes", async () => {
    const connections = await served(6);
    firstThread.postMessage(null);
    // Each reply from the main thread makes a thread read its messages.
    for (const connection of connections) connection.send(encodeMessage(updateMessage(["present ns A"])));
    await expect.poll(() => log.join()).toContain("a TCP thread ended, and another takes its place");
    const replies = await Promise.all(connections.map((connection) => connection.receive()));
    expect(replies).toContain(undefined);
    expect(
      connections.filter((_, i) => !replies[i]).every(({ socket }) => socket.errored || socket.readableEnded),
    ).toBe(true);
    const before = workers.length;
    await clock.advance(1);
    expect(workers).toHaveLength(before + 1);
    for (const connection of await served(6)) expect((await ask(connection)).rcode).toBe("NOERROR");
  });

  test("a reload changes the limit in every thread", async () => {
    server.write({ config: configFor(1), zones, files });
    await gateway.reload();
    let [last] = await served(1);
    for (let i = 0; i < 3; i++) [, [last]] = await Promise.all([hangUp(last), served(1)]);
  });
});

test.runIf(process.platform === "linux" && availableParallelism() > 1)(
  "tcp-reuseport gives each thread a socket that no other server can share, and socket-affinity its CPUs",
  async () => {
    const config = "server:\n    tcp-workers: 2\n    udp-workers: 2\n    tcp-reuseport: on\n    socket-affinity: on\n";
    const { server } = await startInProcess({ config, zones });
    const listening = `:${server.port.toString(16).toUpperCase().padStart(4, "0")} 00000000:0000 0A`;
    expect(readFileSync("/proc/net/tcp", "utf8").split(listening)).toHaveLength(1 + 2);
    await expect(startInProcess({ config, port: server.port })).rejects.toThrow(/cannot listen on .* \(TCP\)/);

    await server.ask("ns.example.org", { tcp: true });
    const cpusOf = (task: string) =>
      /Cpus_allowed:\s*(\S+)/.exec(readFileSync(`/proc/self/task/${task}/status`, "utf8"))[1];
    const pinned = () => readdirSync("/proc/self/task").filter((task) => cpusOf(task) !== cpusOf(`${process.pid}`));
    await expect.poll(pinned).toHaveLength(4);
    // All that one CPU sends over loopback goes to the threads that are on it, so the others do not run.
    const script = `import os, socket
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
query = bytes.fromhex("${framed(query).toString("hex")}")
for kind, skip in [(socket.SOCK_STREAM, 0), (socket.SOCK_DGRAM, 2)] * 100:
  with socket.socket(type=kind) as s:
    s.settimeout(10); s.connect(("${host}", ${server.port})); s.send(query[skip:]); s.recv(512)`;
    const turnsOf = (task: string) => Number(readFileSync(`/proc/self/task/${task}/schedstat`, "utf8").split(" ")[2]);
    await expect
      .poll(() => {
        const before = pinned().map(turnsOf);
        execFileSync("python3", ["-c", script]);
        return pinned().filter((task, i) => turnsOf(task) - before[i] > 20);
      })
      .toHaveLength(2);
  },
);
