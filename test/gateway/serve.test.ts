import { createSocket } from "node:dgram";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ask, serialAt } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend, startSheetbend } from "../support/sheetbend.ts";

const zone = (serial, more = "") =>
  `@ 60 SOA ns hostmaster ${serial} 1h 1h 1d 60\n@ NS ns\nwww A 192.0.2.${serial}\n${more}`;

describe.each(["batched", "portable"])("%s UDP", async (path) => {
  const [port, wildcardPort] = [await freePort(), await freePort()];
  const config = `server:\n    udp-workers: 2\n    listen: ["::1@${port}", 0.0.0.0@${wildcardPort}, "::@${wildcardPort}"]\n`;
  const server = await startSheetbend({ port, config, zones: { "a.test": zone(1) }, env: { SHEETBEND_UDP: path } });
  const isBatched = path === "batched" && process.platform === "linux";

  test("answers over IPv4 and IPv6, on addresses and on wildcards", async () => {
    expect(server.log.includes("node:dgram")).toBe(!isBatched);
    // The client's socket is connected, so it takes only a reply from the address that it asked.
    const hosts = ["127.0.0.1", "::1"];
    const targets = hosts.flatMap((host) => [port, wildcardPort].map((port) => ({ host, port })));
    // No interface lists 127.0.0.2, which node:dgram would need.
    if (isBatched) targets.push({ host: "127.0.0.2", port: wildcardPort });
    for (const target of targets) {
      for (const tcp of [false, true])
        expect((await ask(target, "www.a.test", { tcp })).answer).toEqual(["www.a.test. 60 A 192.0.2.1"]);
    }
  });

  test("reloads lose no query, and each shows on every thread once it is logged", async () => {
    let reloading = true;
    const client = async () => {
      while (reloading) expect((await server.ask("www.a.test")).answer).toHaveLength(1);
    };
    const clients = [client(), client()];
    for (let serial = 2; serial < 5; serial++) {
      // The last file is large enough to be compiled in a background thread.
      await server.reload({ zones: { "a.test": zone(serial, "x TXT padding\n".repeat(serial === 4 ? 20_000 : 1)) } });
      expect(await Promise.all(Array.from({ length: 8 }, () => serialAt(server, "a.test")))).toEqual(
        Array(8).fill(serial),
      );
    }
    reloading = false;
    await Promise.all(clients);
  });

  test("a port in use gets one plain line", async () => {
    const taken = createSocket("udp4").bind(await freePort(), "127.0.0.1");
    await once(taken, "listening");
    for (const [busy, protocol] of [
      [port, "TCP"],
      [taken.address().port, "UDP"],
    ]) {
      const configPath = join(scratchDirectory(), "second.conf");
      writeFileSync(configPath, `server:\n    listen: 127.0.0.1@${busy}\n    rundir: .\ndatabase:\n    storage: .\n`);
      const { code, stderr } = await runSheetbend(["serve", "-c", configPath], { env: { SHEETBEND_UDP: path } });
      const line = `sheetbend: cannot listen on 127.0.0.1@${busy} (${protocol}): the address is in use; stop the program that has it, or choose another port\n`;
      expect([code, stderr]).toEqual([1, line]);
    }
    taken.close();
  });

  test("SIGTERM ends it cleanly", async () => {
    expect(await server.stop()).toMatchObject({ code: 0 });
  });
});

describe("bad input", async () => {
  const server = await startSheetbend({ zones: { "good.test": zone(1), "bad.test": zone(1, "www CNAME x") } });
  const rcodeOf = async (name) => (await server.ask(`${name} SOA`)).rcode;

  test("a broken zone is SERVFAIL, names its line, and does not stop the others", async () => {
    expect([await rcodeOf("good.test"), await rcodeOf("bad.test")]).toEqual(["NOERROR", "SERVFAIL"]);
    expect(server.log).toContain("bad.test.zone:4: www.bad.test. has a CNAME beside other data (A); remove the CNAME");
  });

  test("on reload a broken zone keeps its last good version, and a mended one loads", async () => {
    await server.reload({ zones: { "good.test": zone(2, "x A 1.2.3"), "bad.test": zone(2) } });
    expect([await serialAt(server, "good.test"), await serialAt(server, "bad.test")]).toEqual([1, 2]);
    expect(server.log).toContain("serial 1 is still served");
  });

  test("a broken config changes nothing", async () => {
    server.write({ config: "server:\n    lissten: x\n", zones: {} });
    server.signal("SIGHUP");
    await server.waitForLog("the last good config is kept");
    expect(await rcodeOf("good.test")).toBe("NOERROR");
  });

  test("a good config adds and removes zones and changes settings", async () => {
    await server.reload({ config: "server:\n    identity: one\n", zones: { "new.test": zone(1) } });
    expect([await rcodeOf("good.test"), await rcodeOf("new.test")]).toEqual(["REFUSED", "NOERROR"]);
    expect((await server.ask("id.server TXT CH")).answer).toEqual(['id.server. 0 CH TXT "one"']);
  });
});
