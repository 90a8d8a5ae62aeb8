// What every server must do alike: port 53 over UDP and TCP, the gateway's DoH, and the edge.

import { once } from "node:events";
import { request } from "node:https";
import { buffer } from "node:stream/consumers";
import dnsPacket from "dns-packet";
import { describe, expect, test } from "vitest";
import { selfSignedCertificate } from "../client/certificate.ts";
import { decodeReply, encodeQuery, serialAt } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { freePort } from "../support/ports.ts";
import { exchangeDoh, exchangeTcp, exchangeUdp } from "../support/transports.ts";
import { waitUntil } from "../support/wait.ts";
import { startWorkerd } from "../support/workerd.ts";
import { APEX } from "../support/zones.ts";

const lines = (count, line) => Array.from({ length: count }, (_, i) => `${line(i)}\n`).join("");
const HUGE = lines(300, (i) => `huge 60 TXT ${"x".repeat(250)}${i}`);
const SERVICES = `@ 60 HTTPS 0 Pool
pool 60 HTTPS 1 .
pool 60 HTTPS 2 backup
pool 60 HTTPS 3 pool
pool 60 SVCB 1 .
pool 60 A 192.0.2.1
backup 60 AAAA ::2
backup 60 HTTPS 1 .
_dns 60 SVCB 0 pool
twice 60 HTTPS 0 @
ping 60 HTTPS 0 pong
pong 60 HTTPS 0 ping
away 60 HTTPS 0 example.net.
none 60 HTTPS 0 .
below 60 HTTPS 0 a.child
child 60 NS ns.example.net.
a.child 60 HTTPS 1 .
wild 60 HTTPS 0 a.any
*.any 60 HTTPS 1 .
bulky 60 HTTPS 0 large
large 60 HTTPS 1 . key999=${"x".repeat(1300)}
large 60 A 192.0.2.3
${lines(9, (i) => `hop${i} 60 HTTPS 0 hop${i + 1}`)}`;

const edge = await startWorkerd();
const { cert, key } = selfSignedCertificate();
const httpsPort = await freePort();
const { server, clock } = await startInProcess({
  files: { token: edge.token, "tls.crt": cert, "tls.key": key, "pass.mjs": "export default () => ({ answer() {} });" },
  zones: { "example.org": APEX + SERVICES + HUGE, "signed.test": APEX + SERVICES, "plugin.test": APEX + HUGE },
  config: `server:
    listen-https: 127.0.0.1@${httpsPort}
    cert-file: tls.crt
    key-file: tls.key
${edge.config}    token-file: token
policy:
  - id: large
    algorithm: rsasha256
    ksk-size: 2048
    zsk-size: 1024
module:
  - id: mod-pass
    file: pass.mjs
zone:
  - domain: example.org
  - domain: signed.test
    dnssec-signing: on
    dnssec-policy: large
  - domain: plugin.test
    module: mod-pass
`,
});
await waitUntil(
  async () => {
    await clock.advance(5);
    return (await serialAt(edge.dohUrl, "signed.test")) !== undefined;
  },
  () => "the zones did not reach the edge",
);

async function exchangeHttps(query) {
  const headers = { "content-type": "application/dns-message" };
  const options = { host: "127.0.0.1", port: httpsPort, ca: cert, method: "POST", path: "/dns-query", headers };
  const [response] = await once(request({ ...options, agent: false }).end(query), "response");
  return buffer(response);
}

const DOORS = [
  ["UDP", (query) => exchangeUdp(server, query, { timeout: 3000 })],
  ["TCP", (query) => exchangeTcp(server, query, { timeout: 3000 })],
  ["DoH", exchangeHttps],
  ["the edge", (query) => exchangeDoh(edge.dohUrl, query)],
];

const [QR, AA, TC, RD, Z, AD, CD] = [0x8000, 0x400, 0x200, 0x100, 0x40, 0x20, 0x10];
const OPCODE_15 = 15 << 11;
const DO = 0x8000;
const UNKNOWN_FLAG = 0x40;
const UNKNOWN_OPTION = { code: 100, data: Buffer.alloc(0) };
const DEFINED_OPTIONS = [
  { code: 10, data: Buffer.alloc(8, 7) },
  { code: 3, data: Buffer.alloc(0) },
  { code: 9, data: Buffer.alloc(0) },
  { code: 8, data: Buffer.of(0, 1, 0, 0) },
];
const query = ({ type = "SOA", flags = 0, opt = undefined, questions = [{ name: "signed.test", type }] }) =>
  dnsPacket.encode({ id: 7, flags, questions, additionals: opt ? [{ name: ".", type: "OPT", ...opt }] : [] });

const SOA = { rcode: "NOERROR", flags: QR | AA, answer: ["SOA"], opt: undefined };
const PLAIN_OPT = { version: 0, flags: 0, options: [] };
const BADVERS = { rcode: "BADVERS", flags: QR, answer: [], opt: PLAIN_OPT };

const RFC_8906 = [
  ["8.1.1 the zone is configured", {}, SOA],
  ["8.1.2 an unknown type", { type: "UNKNOWN_1000" }, { ...SOA, answer: [] }],
  ["8.1.3.1 CD", { flags: CD }, SOA],
  ["8.1.3.2 AD", { flags: AD }, SOA],
  ["8.1.3.3 the reserved bit", { flags: Z }, SOA],
  ["8.1.3.4 RD", { flags: RD }, { ...SOA, flags: QR | AA | RD }],
  [
    "8.1.4 an unknown opcode",
    { flags: OPCODE_15, questions: [] },
    { rcode: "NOTIMP", flags: QR | OPCODE_15, answer: [], opt: undefined },
  ],
  ["8.2.1 minimal EDNS", { opt: {} }, { ...SOA, opt: PLAIN_OPT }],
  ["8.2.2 version 1", { opt: { ednsVersion: 1 } }, BADVERS],
  ["8.2.3 an unknown option", { opt: { options: [UNKNOWN_OPTION] } }, { ...SOA, opt: PLAIN_OPT }],
  ["8.2.4 an unknown flag", { opt: { flags: UNKNOWN_FLAG } }, { ...SOA, opt: PLAIN_OPT }],
  ["8.2.5 version 1 and an unknown flag", { opt: { ednsVersion: 1, flags: UNKNOWN_FLAG } }, BADVERS],
  ["8.2.6 version 1 and an unknown option", { opt: { ednsVersion: 1, options: [UNKNOWN_OPTION] } }, BADVERS],
  [
    "8.2.7 a reply over 512 bytes",
    { type: "DNSKEY", opt: { flags: DO, udpPayloadSize: 512 } },
    { ...SOA, answer: ["DNSKEY", "DNSKEY", "RRSIG"], opt: { ...PLAIN_OPT, flags: DO } },
    { flags: QR | AA | TC, answer: expect.any(Array) },
  ],
  ["8.2.8 DO", { opt: { flags: DO } }, { ...SOA, answer: ["SOA", "RRSIG"], opt: { ...PLAIN_OPT, flags: DO } }],
  ["8.2.9 version 1 and DO", { opt: { ednsVersion: 1, flags: DO } }, { ...BADVERS, opt: { ...PLAIN_OPT, flags: DO } }],
  [
    "8.2.10 several defined options",
    { opt: { options: DEFINED_OPTIONS } },
    { ...SOA, opt: { ...PLAIN_OPT, options: expect.any(Array) } },
  ],
];

describe.each(DOORS)("over %s", (server, exchange) => {
  const ask = async (question, options) => decodeReply(await exchange(encodeQuery(question, options)));

  // §8.1.5 is §8.1.1 over TCP.
  test.each(RFC_8906.map(([title, sent, expected, overUdp]) => ({ title, sent, expected, overUdp })))(
    "RFC 8906 §$title",
    async ({ sent, expected, overUdp }) => {
      const { rcode, packet, bytes } = decodeReply(await exchange(query(sent)));
      const opt = packet.additionals.find(({ type }) => type === "OPT");
      expect({
        rcode,
        flags: bytes.readUInt16BE(2) & ~15,
        answer: packet.answers.map(({ type }) => type),
        opt: opt && { version: opt.ednsVersion, flags: opt.flags, options: opt.options },
      }).toEqual({ ...expected, ...(server === "UDP" && overUdp) });
    },
  );

  test.each([
    ["a bare header", "0000 0000 0000 0000"],
    ["bytes that are no record", "0000 0000 0000 0000 0001 0008 0102"],
    ["a question that is cut short", "0001 0000 0000 0000 03 6f"],
    ["two questions", "0002 0000 0000 0000 00 0006 0001 00 0006 0001"],
    ["class CH", "0001 0000 0000 0000 02 6964 06 736572766572 00 0010 0003"],
    ["class HS", "0001 0000 0000 0000 00 0006 0004"],
  ])("every opcode that we lack gets NOTIMP with %s", async (_, rest) => {
    for (const opcode of [1, 2, 3, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]) {
      const message = Buffer.concat([Buffer.of(0, 7, opcode << 3, 0), Buffer.from(rest.replaceAll(" ", ""), "hex")]);
      const reply = await exchange(message);
      expect([...(reply ?? []).slice(0, 4)]).toEqual([0, 7, 0x80 | (opcode << 3), 4]);
      expect(reply.length).toBeLessThanOrEqual(message.length);
    }
  });

  test("a bare header that is a query stays FORMERR", async () => {
    expect(decodeReply(await exchange(query({ questions: [] }))).rcode).toBe("FORMERR");
  });

  test.each(server === "the edge" ? ["example.org"] : ["example.org", "plugin.test"])(
    "a set of %s that fits in no message is SERVFAIL where there is no larger one to ask for",
    async (zone) => {
      const { rcode, flags, answer, edns } = await ask(`huge.${zone} TXT`, { edns: {} });
      const expected = server === "UDP" ? ["NOERROR", ["AA", "TC"]] : ["SERVFAIL", []];
      expect([rcode, flags, answer, edns.version]).toEqual([...expected, [], 0]);
      expect(extendedErrorsIn(edns)).toEqual(server === "UDP" ? [] : [0]);
    },
  );

  const extendedErrorsIn = ({ options }) =>
    options.filter(({ code }) => code === 15).map(({ data }) => data.readUInt16BE());

  test("a class that is not served is refused as not supported", async () => {
    const questions = [{ name: "example.org", type: "SOA", class: "HS" }];
    const { rcode, edns } = decodeReply(await exchange(query({ questions, opt: {} })));
    expect([rcode, extendedErrorsIn(edns)]).toEqual(["REFUSED", [21]]);
  });

  const POOL = ["pool HTTPS", "pool HTTPS", "pool HTTPS"];
  const HOSTS = ["pool A", "backup AAAA"];
  const setsIn = ({ packet }, zone = "example.org") =>
    packet.additionals
      .filter(({ type }) => type !== "OPT")
      .map(({ name, type }) => `${name.replace(`.${zone}`, "").replace(zone, "@")} ${type}`)
      .map((text) => text.replace("UNKNOWN_64", "SVCB").replace("UNKNOWN_65", "HTTPS"));

  test.each([
    ["example.org HTTPS", [...POOL, ...HOSTS]],
    ["_dns.example.org SVCB", ["pool SVCB", "pool A"]],
    ["twice.example.org HTTPS", ["@ HTTPS", ...POOL, ...HOSTS]],
    ["pool.example.org HTTPS", ["backup AAAA", "pool A"]],
    ["ping.example.org HTTPS", ["pong HTTPS"]],
    ["hop0.example.org HTTPS", ["hop1 HTTPS", "hop2 HTTPS", "hop3 HTTPS", "hop4 HTTPS"]],
    ["wild.example.org HTTPS", ["a.any HTTPS"]],
    ["away.example.org HTTPS", []],
    ["none.example.org HTTPS", []],
    ["below.example.org HTTPS", []],
    ["bulky.example.org HTTPS", server === "UDP" ? ["large A"] : ["large HTTPS", "large A"]],
  ])("RFC 9460 §4.1: %s brings %j", async (question, additional) => {
    const reply = await ask(question, { edns: {} });
    expect([reply.flags, setsIn(reply)]).toEqual([["AA"], additional]);
  });

  test("the target of a signed alias comes with its signature", async () => {
    const reply = await ask("_dns.signed.test SVCB", { dnssec: true });
    expect(setsIn(reply, "signed.test")).toEqual(["pool SVCB", "pool RRSIG", "pool A", "pool RRSIG"]);
  });
});
