import "../../support/portable-udp.ts";
import { describe, expect, test } from "vitest";
import { control } from "../../admin/control/controlling.ts";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { TcpConnection } from "../../support/transports.ts";
import { APEX } from "../../support/zones.ts";

const entry = (name, lines) => `${name}:\n  - id: m\n${lines.map((line) => `    ${line}\n`).join("")}`;
const serveWith = (name, ...lines) =>
  startInProcess({
    zones: { "a.test": `${APEX}www 300 A 192.0.2.1\nsub 300 NS ns.other.test.\n` },
    config: `${lines.length > 0 ? entry(name, lines) : ""}zone:\n  - domain: a.test\n    module: ${name}${lines.length > 0 ? "/m" : ""}\n`,
  });
const optionIn = ({ edns }, code) => edns.options.find((option) => option.code === code)?.data;

describe("mod-rrl by address", () => {
  /** How many of that many different questions get a whole reply. */
  async function answered(server, count, from = "127.0.0.1") {
    let whole = 0;
    for (let i = 0; i < count; i++)
      if (!(await server.ask(`www.a.test ${i % 2 ? "A" : "TXT"}`, { from })).flags.includes("TC")) whole++;
    return whole;
  }

  test("with no settings, an address gets 125 replies at once and 50 a second, and the log names it", async () => {
    const { server, clock, log } = await serveWith("mod-rrl");
    expect([await answered(server, 130), await answered(server, 2, "127.0.0.2")]).toEqual([125, 2]);
    await clock.advance(1);
    expect(await answered(server, 55)).toBe(50);
    await clock.advance(59);
    expect(log.filter((line) => line.includes("127.0.0.1 is limited, for the rate of its /32"))).toHaveLength(1);
  });

  test("a /24 gets 32 times what an address does", async () => {
    const { server, clock, log } = await serveWith("mod-rrl", "rate-limit: 1", "instant-limit: 1", "log-period: 500");
    let whole = 0;
    for (let host = 1; host <= 40; host++) whole += await answered(server, 1, `127.0.7.${host}`);
    expect([whole, await answered(server, 1, "127.0.8.1")]).toEqual([32, 1]);
    await clock.advance(0.5);
    expect(log.at(-1)).toContain("127.0.7.33 is limited, for the rate of its /24");
  });

  test("dry-run counts and changes nothing, and a forced reload starts the count again", async () => {
    const { server, gateway } = await serveWith("mod-rrl", "instant-limit: 2", "dry-run: on");
    expect(await answered(server, 5)).toBe(5);
    const slipped = async () =>
      (await control(gateway, "zone-stats a.test mod-rrl.slipped")).join().trim().split(" ").at(-1);
    expect(await slipped()).toBe("3");
    await control(gateway, "reload");
    expect(await slipped()).toBe("0");
  });

  test("a client that has used up its time over TCP is dropped, and no other", async () => {
    const { server, gateway } = await serveWith(
      "mod-rrl",
      "rate-limit: 0",
      "time-rate-limit: 1",
      "time-instant-limit: 10",
    );
    const connection = await TcpConnection.open(server, { from: "127.0.0.3" });
    for (let i = 0; i < 200; i++) connection.send(encodeQuery("www.a.test A"));
    expect(decodeReply(await connection.receive()).rcode).toBe("NOERROR");
    await expect.poll(() => control(gateway, "zone-stats a.test mod-rrl.dropped-time").then(String)).toMatch(/= 1\d\d/);
    connection.close();
    expect((await server.ask("www.a.test A", { tcp: true })).answer).toHaveLength(1);
    expect(await answered(server, 130, "127.0.0.3")).toBe(130);
  });
});

test("mod-cookies takes a cookie of the former secret, and replaces it", async () => {
  const [older, newer] = ["0123456789abcdef", "fedcba9876543210"];
  const { server, gateway } = await serveWith("mod-cookies", `secret: ${older}`);
  const ask = (data) => server.ask("www.a.test A", { edns: { options: [{ code: 10, data }] } });
  const cookie = optionIn(await ask(Buffer.from("clientid")), 10);
  const under = async (secret) => {
    server.write({
      config: `${entry("mod-cookies", [`secret: ${secret}`])}zone:\n  - domain: a.test\n    module: mod-cookies/m\n`,
    });
    await gateway.reload();
    return ask(cookie);
  };
  const reply = await under(`[${newer}, ${older}]`);
  expect([reply.rcode, optionIn(reply, 10).equals(cookie)]).toEqual(["NOERROR", false]);
  expect((await under(newer)).answer).toEqual([]);
});

test("ZONEVERSION gives the zone's labels and serial to whoever asks properly", async () => {
  const { server } = await serveWith("mod-alias");
  const empty = { code: 19, data: Buffer.alloc(0) };
  const ask = (name, ...options) => server.ask(`${name} A`, { edns: { options } });
  for (const name of ["www.a.test", "none.a.test", "x.sub.a.test"]) {
    expect(optionIn(await ask(name, empty), 19).toString("hex")).toBe("020000000001");
  }
  expect([optionIn(await ask("www.a.test"), 19), optionIn(await ask("b.test", empty), 19)]).toEqual([
    undefined,
    undefined,
  ]);
  expect((await ask("www.a.test", empty, empty)).rcode).toBe("FORMERR");
  expect((await ask("www.a.test", { code: 19, data: Buffer.of(1) })).rcode).toBe("FORMERR");
});

describe("mod-dnserr", () => {
  test("names the agent in replies with EDNS", async () => {
    const { server } = await serveWith("mod-dnserr", "report-channel: agent.test");
    expect(optionIn(await server.ask("www.a.test A", { edns: {} }), 18).toString()).toBe("\x05agent\x04test\0");
    expect((await server.ask("www.a.test A")).edns).toBeUndefined();
  });

  test("as the agent, logs each report once in its lifetime, up to cache-size, and none that may be forged", async () => {
    const { server, log, clock } = await serveWith("mod-dnserr", "agent: on", "cache-size: 2", "cache-lifetime: 30");
    const report = (name, tcp = true) => server.ask(`_er.1-28.${name}.7._er.a.test TXT`, { tcp });
    const logged = () =>
      log.flatMap((line) => /127.0.0.1 reports (\S+) A AAAA, extended error 7/.exec(line)?.[1] ?? []);
    expect((await report("forged.test", false)).flags).toContain("TC");
    for (const name of ["one.test", "ONE.test", "two.test", "three.test"])
      expect((await report(name)).answer).toHaveLength(1);
    await clock.advance(30);
    await report("one.test");
    expect(logged()).toEqual(["one.test.", "two.test.", "one.test."]);
    expect(await server.ask("7._er.a.test A")).toMatchObject({ rcode: "NOERROR", answer: [] });
  });
});

test("mod-authsignal answers with another zone's CDS, signed by mod-onlinesign", async () => {
  const { server } = await startInProcess({
    zones: { "a.test": APEX, "_signal.ns.test": APEX },
    config: `mod-onlinesign:\n  - id: m\n    nsec-bitmap: [CDS, CDNSKEY]\nzone:\n  - domain: a.test\n    dnssec-signing: on
  - domain: _signal.ns.test\n    module: [mod-authsignal, mod-onlinesign/m]\n`,
  });
  for (const type of ["CDS", "CDNSKEY"]) {
    const [own] = (await server.ask(`a.test ${type}`)).answer;
    const { answer } = await server.ask(`_dsboot.A.test._signal.ns.test ${type}`, { dnssec: true });
    expect(answer).toEqual([
      own.replace("a.test.", "_dsboot.A.test._signal.ns.test."),
      expect.stringContaining("RRSIG"),
    ]);
  }
});
