import { createServer } from "node:http";
import { PassThrough } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import dnsPacket from "dns-packet";
import { expect, test } from "vitest";
import { formatName } from "../../engine/name.ts";
import { Class, Flag, Rcode } from "../../engine/protocol.ts";
import { typeName } from "../../engine/records/types.ts";
import { decodeMessage, encodeMessage, replyTo } from "../../engine/wire/message.ts";
import { readArguments } from "../../gateway/cli/query/arguments.ts";
import { runQuery } from "../../gateway/cli/query/run.ts";
import { queryCommand } from "../../gateway/cli/query.ts";
import { formatServer } from "../../gateway/client/server.ts";
import { ANSWER, answerTo, framing, listen, tcpServer, udpServer } from "../client/scripted-servers.ts";
import { freePort } from "../support/ports.ts";

function parse(line) {
  const command = queryCommand();
  return [command.parseOptions(line.split(" ").filter(Boolean)).operands, command.opts()];
}

async function query(line) {
  const output = new PassThrough();
  await runQuery(...parse(line), output);
  return text(output.end());
}

test.each([
  ["example.org", "example.org. A at 127.0.0.1@53 (UDP)"],
  ["mx example.org @192.0.2.1 +tcp", "example.org. MX at 192.0.2.1@53 (TCP)"],
  ["mx", "mx. A at 127.0.0.1@53 (UDP)"],
  ["ch ns", "ch. NS at 127.0.0.1@53 (UDP)"],
  ["@ns.example.org --tls . TYPE65280", ". TYPE65280 at ns.example.org@853 (TLS)"],
  ["@::1 -p 5300 a.b", "a.b. A at ::1@5300 (UDP)"],
  ["@::1@5300 a.b", "a.b. A at ::1@5300 (UDP)"],
  ["@[::1]:5300 a.b", "a.b. A at ::1@5300 (UDP)"],
  ["@127.0.0.2:5300 a.b", "a.b. A at 127.0.0.2@5300 (UDP)"],
  ["@https://dns.example.org a.b", "a.b. A at https://dns.example.org"],
  ["-x 192.0.2.1", "1.2.0.192.in-addr.arpa. PTR at 127.0.0.1@53 (UDP)"],
  ["-x 2001:db8::1f", `f.1.${"0.".repeat(22)}8.b.d.0.1.0.0.2.ip6.arpa. PTR at 127.0.0.1@53 (UDP)`],
])("reads %s", (line, expected) => {
  const { question, server } = readArguments(...parse(line));
  expect(`${formatName(question.name)} ${typeName(question.type)} at ${formatServer(server)}`).toBe(expected);
});

test.each([
  ["", "no name is given"],
  ["a.b NOPE", 'type "NOPE" is unknown'],
  ["a.b A MX", "one word too many"],
  ["a..b", "empty label"],
  ["a.b IXFR", "ask for AXFR"],
  ["a.b +trace", "+trace is unknown"],
  ["a.b @", "names no server"],
  ["a.b -p 65536", "not a port"],
  ["a.b --timeout soon", "not a timeout"],
  ["a.b -b here", "not an IP address"],
  ["-x example.org", "not an IP address"],
  ["a.b --url dns.example.org", "not a DoH URL"],
  ["a.b --url http://127.0.0.1 --tcp", "a URL sets the transport"],
  ["a.b --url http://127.0.0.1 @::1", "more than one server"],
  ["a.b --ca x.pem", "add --tls"],
  ["a.b --tls --ca missing.pem", "cannot read the certificates"],
  ["a.b --short --json", "choose one"],
])("refuses %j", (line, cause) => {
  expect(() => readArguments(...parse(line))).toThrow(cause);
});

test("prints like dig, with odd labels and another server's text kept harmless", async () => {
  const options = [{ code: 15, data: Buffer.from("\0\x03old\x1b[2J\n") }];
  const { port } = await udpServer((bytes) => {
    const request = decodeMessage(bytes);
    const [{ name, type }] = request.questions;
    const reply = replyTo(request, Rcode.NOERROR);
    const answers = [{ owner: name, type, class: Class.CH, ttl: 5, rdata: Buffer.from("\x02\x1b\xc8", "latin1") }];
    return [encodeMessage({ ...reply, flags: reply.flags | Flag.AA, edns: { ...reply.edns, options }, answers })];
  });
  const output = await query(`-p ${port} john\\.doe.\\200 ch txt --dnssec --no-recurse`);
  expect(output.replace(/(id|time): \d+/g, "$1: N").split("\n")).toEqual([
    ";; ->>HEADER<<- opcode: QUERY, status: NOERROR, id: N",
    ";; flags: qr aa; QUERY: 1, ANSWER: 1, AUTHORITY: 0, ADDITIONAL: 1",
    "",
    ";; OPT PSEUDOSECTION:",
    "; EDNS: version: 0, flags: do; udp: 1232",
    "; EDE: 3 (Stale Answer): old.[2J.",
    "",
    ";; QUESTION SECTION:",
    ";john\\.doe.\\200.\t\tCH\tTXT",
    "",
    ";; ANSWER SECTION:",
    'john\\.doe.\\200.\t\t5\tCH\tTXT\t"\\027\\200"',
    "",
    ";; Query time: N msec",
    `;; SERVER: 127.0.0.1@${port} (UDP)`,
    ";; MSG SIZE  rcvd: 68",
    "",
  ]);
});

test("--short and --json", async () => {
  const { port } = await udpServer((message) => [answerTo(message)]);
  expect(await query(`-p ${port} www.example.org --short`)).toBe("192.0.2.1\n");
  expect(JSON.parse(await query(`-p ${port} www.example.org --json`)).Answer).toEqual([
    { name: "www.example.org.", type: 1, TTL: 300, data: "192.0.2.1" },
  ]);
});

test("a query over DoH goes to /dns-query, padded and with the options asked for", async () => {
  const seen = [];
  const server = createServer(async (request, response) => {
    const body = await buffer(request);
    const { flag_rd, additionals } = dnsPacket.decode(body);
    seen.push([request.url, body.length, flag_rd, additionals[0].options.map(({ type }) => type)]);
    response.writeHead(200, { "content-type": "application/dns-message" }).end(answerTo(body));
  });
  const url = `http://127.0.0.1:${await listen(server)}`;
  expect(await query(`--url ${url} www.example.org --nsid +short`)).toBe("192.0.2.1\n");
  expect(seen).toEqual([["/dns-query", 128, true, ["NSID", "PADDING"]]]);
});

test("no reply is one line with the fix", async () => {
  await expect(query(`-p ${await freePort()} a.b`)).rejects.toMatchObject({
    name: "InputError",
    message: expect.stringMatching(/\(UDP\): connection refused; check that the server runs/),
  });
});

test("a transfer that is cut off is a failure", async () => {
  const soa = { name: "example.org", type: "SOA", data: { mname: "ns", rname: "admin" } };
  const start = (message, socket) => {
    setImmediate(() => socket.end());
    return [answerTo(message, { flags: dnsPacket.AUTHORITATIVE_ANSWER, answers: [soa, ANSWER] })];
  };
  const { port } = await tcpServer(framing(start));
  await expect(query(`-p ${port} example.org AXFR`)).rejects.toThrow("the transfer ended early");
});
