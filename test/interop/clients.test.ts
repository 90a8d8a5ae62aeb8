import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { startDev } from "../support/sheetbend.ts";
import { curl, dig, kdig } from "./peers/tools.ts";

const zone = `$TTL 300
@ SOA ns admin 1 3600 600 86400 60
@ NS ns
ns A 192.0.2.1
www A 192.0.2.80
svc HTTPS 1 www alpn=h2 port=8443
${Array.from({ length: 10 }, (_, n) => `big TXT "${n}${"x".repeat(200)}"`).join("\n")}
`;

let server;

beforeAll(async () => {
  server = await startDev({ config: "server:\n    nsid: gateway-1\n", zones: { "example.org": zone } });
});

const clients = Object.entries({ dig, kdig });

test.each(clients)("%s gets an authoritative answer over UDP and TCP", async (_, client) => {
  for (const transport of ["+notcp", "+tcp"]) {
    const printed = await client(server, "www.example.org", "A", transport);
    expect(printed).toMatch(/flags: qr aa rd;/i);
    expect(printed).toMatch(/www\.example\.org\.\s+300\s+IN\s+A\s+192\.0\.2\.80/);
    expect(printed).not.toMatch(/malformed|mismatch|extra bytes/i);
  }
});

test.each(clients)("%s moves to TCP when the answer is truncated", async (_, client) => {
  expect(await client(server, "big.example.org", "TXT", "+ignore")).toMatch(/flags: qr aa tc/i);
  expect((await client(server, "big.example.org", "TXT", "+short")).match(/^"\dx{200}"$/gm)).toHaveLength(10);
});

test.each(clients)("%s reads an HTTPS record, the NSID and an extended error", async (_, client) => {
  expect(await client(server, "svc.example.org", "HTTPS", "+short")).toMatch(
    /^1 www.example.org. alpn="?h2"? port=8443$/m,
  );
  expect(await client(server, "example.org", "SOA", "+nsid")).toContain('"gateway-1"');
  expect(await client(server, "elsewhere.invalid", "A", "+edns")).toMatch(/REFUSED.*EDE: 20/s);
});

test("curl gets JSON from the edge", async () => {
  const answer = [{ name: expect.stringMatching(/^www\.example\.org\.?$/), type: 1, TTL: 300, data: "192.0.2.80" }];
  const byPath = await curl(new URL("/resolve?name=www.example.org&type=A", server.dohUrl).href);
  const byAccept = await curl("-H", "accept: application/dns-json", `${server.dohUrl}?name=www.example.org`);
  expect(JSON.parse(byPath)).toMatchObject({ Status: 0, Answer: answer });
  expect(JSON.parse(byAccept)).toMatchObject({ Status: 0, Answer: answer });
});

test("curl gets DNS messages from the edge by GET and POST", async () => {
  const query = encodeQuery("www.example.org A", { id: 0 });
  const [queryFile, replyFile] = ["query", "reply"].map((name) => join(server.directory, name));
  writeFileSync(queryFile, query);
  for (const request of [
    [`${server.dohUrl}?dns=${query.toString("base64url")}`],
    ["-H", "content-type: application/dns-message", "--data-binary", `@${queryFile}`, server.dohUrl],
  ]) {
    expect(await curl("-o", replyFile, "-w", "%{http_code} %{content_type}", ...request)).toBe(
      "200 application/dns-message",
    );
    expect(decodeReply(readFileSync(replyFile)).answer).toEqual(["www.example.org. 300 A 192.0.2.80"]);
  }
});
