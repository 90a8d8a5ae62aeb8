import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { encodeMessage } from "../../engine/wire/message.ts";
import { CASES, ZONE } from "../authority/update/cases.ts";
import { OPEN_ACL, updateMessage, zoneText } from "../authority/update/updating.ts";
import { ask, serialAt } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { outputOf, run } from "../support/program.ts";
import { CHECKOUT, startDev, startSheetbend } from "../support/sheetbend.ts";
import { exchangeTcp } from "../support/transports.ts";
import { startKnot } from "./peers/knot.ts";
import { kdig } from "./peers/tools.ts";

const [, ACME_CONFIG] = readFileSync(join(CHECKOUT, "docs/updates.md"), "utf8").match(/```yaml\n(.*?)```/s);
const [, SECRET] = ACME_CONFIG.match(/secret: (\S+)/);
const CHALLENGE = "_acme-challenge.example.org";

const CERTBOT = `
import sys, dns.tsig
from certbot_dns_rfc2136._internal.dns_rfc2136 import _RFC2136Client
port, secret, verb, name, token = sys.argv[1:]
client = _RFC2136Client("127.0.0.1", int(port), "acme.", secret, dns.tsig.HMAC_SHA256)
client.add_txt_record(name, token, 60) if verb == "add" else client.del_txt_record(name, token)
`;

/** The key's name is in another case than the config's. */
function runTool(tool, { port }, change) {
  const input = `server 127.0.0.1 ${port}\nzone example.org.\nupdate ${change}\nsend\n`;
  return run([tool, "-y", `hmac-sha256:ACME:${SECRET}`], { input });
}

const withTool = (tool) => async (server, verb, token) => {
  const change = `${verb} ${CHALLENGE}. ${verb === "add" ? 60 : ""} TXT ${token}`;
  expect(await runTool(tool, server, change)).toMatchObject({ code: 0, stderr: "" });
};

const CLIENTS = {
  nsupdate: withTool("nsupdate"),
  knsupdate: withTool("knsupdate"),
  certbot: ({ port }, verb, token) =>
    outputOf(["/usr/bin/python3", "-c", CERTBOT, `${port}`, SECRET, verb, CHALLENGE, token]),
};

const tokensAt = async (server) => (await ask(server, `${CHALLENGE} TXT`)).answer.map((record) => record.split('"')[1]);

describe("ACME clients", async () => {
  const server = await startDev({ config: ACME_CONFIG, zones: { "example.org": zoneText() } });

  async function expectTokens(...tokens) {
    expect(await tokensAt(server)).toEqual(tokens);
    await expect.poll(() => tokensAt(server.dohUrl)).toEqual(tokens);
  }

  test.each(Object.keys(CLIENTS))("%s adds and removes challenges, on both servers", async (name) => {
    const change = (verb, token) => CLIENTS[name](server, verb, token);
    await change("add", "one");
    await change("add", "two");
    await expectTokens("one", "two");
    await change("delete", "one");
    expect(await tokensAt(server)).toEqual(["two"]);
    await change("delete", "two");
    await expectTokens();
  });

  test("the SOA query that finds the zone may be signed with the update key", async () => {
    const reply = await kdig(server, "-y", `hmac-sha256:acme:${SECRET}`, CHALLENGE, "SOA");
    expect(reply).toMatch(/NXDOMAIN.*example\.org\.\s+60\s+IN\s+SOA.*TSIG/s);
    expect(reply).not.toContain("WARNING");
  });

  test("the key changes nothing else", async () => {
    const serial = await serialAt(server, "example.org");
    expect((await runTool("nsupdate", server, "add www.example.org. 60 TXT x")).code).toBe(2);
    expect((await runTool("nsupdate", server, `add ${CHALLENGE}. 60 CNAME example.net.`)).code).toBe(2);
    expect(await serialAt(server, "example.org")).toBe(serial);
  });
});

test.each([
  ["our secondary to Knot", startSheetbend, startKnot],
  ["Knot's secondary to us", startKnot, startSheetbend],
])("a signed update is forwarded by %s, and comes back by IXFR", async (_, startSecondary, startPrimary) => {
  const [port, primaryPort] = [await freePort(), await freePort()];
  const config = (
    role,
    peerPort,
  ) => `${ACME_CONFIG.split("zone:")[0]}remote:\n  - id: peer\n    address: 127.0.0.1@${peerPort}
acl:\n  - id: peer\n    address: 127.0.0.1\n    action: [transfer, notify]
zone:\n  - domain: example.org\n    acl: [acme, peer]\n    ${role}: peer\n`;
  const zones = { "example.org": zoneText() };
  const primary = await startPrimary({ port: primaryPort, config: config("notify", port), zones });
  await primary.waitForZone("example.org");
  const secondary = await startSecondary({ port, config: config("master", primaryPort) });
  await secondary.waitForZone("example.org");
  await CLIENTS.nsupdate(secondary, "add", "one");
  await expect.poll(() => tokensAt(secondary)).toEqual(["one"]);
  await primary.waitForLog(/IXFR, outgoing.*(serial 1 -> 2)(?! as the whole)/);
});

describe("beside Knot", async () => {
  const domains = CASES.map((_, index) => `case${index}.example.org`);
  const setup = {
    config: `${OPEN_ACL}template:\n  - id: default\n    acl: local\n    zonefile-sync: -1\n`,
    zones: Object.fromEntries(domains.map((domain) => [domain, ZONE])),
  };
  const servers = [await startSheetbend(setup), await startKnot(setup)];

  async function outcome(server, domain, lines) {
    await server.waitForZone(domain);
    const moved = lines.map((line) =>
      line.owner ? { ...line, owner: updateMessage([], `www.${domain}`).questions[0].name } : line,
    );
    const reply = await exchangeTcp(server, encodeMessage(updateMessage(moved, domain)));
    const records = (await kdig(server, domain, "AXFR", "+noall", "+answer")).trim().split("\n");
    return { rcode: reply[3] & 15, records: records.sort() };
  }

  test.each(CASES.map((each, index) => ({ ...each, domain: domains[index] })))(
    "$title",
    async ({ domain, lines, knotIgnores }) => {
      const [ours, knots] = await Promise.all(servers.map((server) => outcome(server, domain, lines)));
      expect(ours.rcode).toBe(knots.rcode);
      if (knotIgnores) expect(await serialAt(servers[1], domain)).toBe(10);
      else expect(ours.records).toEqual(knots.records);
    },
  );
});
