import "../../support/portable-udp.ts";
import { globSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { parseName } from "../../../engine/name.ts";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { TsigChain } from "../../../gateway/client/remote/tsig-chain.ts";
import type { Zone } from "../../../schema/api.ts";
import type { Version } from "../../../schema/api-zone.ts";
import { updateMessage } from "../../authority/update/updating.ts";
import { startInProcess } from "../../support/gateway.ts";
import { exchangeTcp } from "../../support/transports.ts";
import { command } from "../control/controlling.ts";
import { apiSetup } from "./api-client.ts";

const secret = Buffer.alloc(32, 1);
const zoneText = (serial: number, more = "") =>
  `@ 60 SOA ns admin ${serial} 60 60 600 60\n@ 60 NS ns\nns 60 A 192.0.2.1\n${more}`;
const { call, config, files } = await apiSetup();
const { gateway, server, clock, start } = await startInProcess({
  files,
  zones: { "example.org": zoneText(1) },
  config: `${config}key:
  - id: acme
    algorithm: hmac-sha256
    secret: ${secret.toString("base64")}
acl:
  - id: acme
    key: acme
    action: update
zone:
  - domain: example.org
    dnssec-signing: on
    acl: acme
    zonefile-sync: -1
`,
});

const ZONE = "/api/v1/zones/example.org";
const versions = async (query = ""): Promise<Version[]> => (await call(`GET ${ZONE}/history?${query}`)).body.versions;
const undo = (serial: number) => call(`POST ${ZONE}/history/${serial}/undo`);
const set = async (owner: string, type: string, ttl: number, ...data: string[]): Promise<number> =>
  (await call(`PATCH ${ZONE}/records`, { body: { rrsets: [{ owner, type, ttl, data }] } })).body.serial;
const served = async (question: string) => (await server.ask(question)).answer;

function linesOf({ difference }: Version): string[] {
  const { removed = [], added = [] } = difference ?? {};
  return [...removed, ...added].map(
    ({ owner, ttl, type, data }, i) => `${i < removed.length ? "-" : "+"} ${owner} ${ttl} ${type} ${data}`,
  );
}

test("each version has its time, its source and its difference without signatures", async () => {
  const began = clock.now();
  server.write({ zones: { "example.org": zoneText(10, "filed 60 A 192.0.2.2\n") } });
  await gateway.reload();
  await clock.advance(5);
  const chain = new TsigChain({ id: parseName("acme"), algorithm: "hmac-sha256", secret }, clock);
  await exchangeTcp(server, chain.sign(encodeMessage(updateMessage(["add updated 60 A 192.0.2.3"]))));
  await set("filed", "A", 60, "192.0.2.4");
  expect(
    (await versions()).map((version) => [version.serial, version.at, version.source, ...linesOf(version)]),
  ).toEqual([
    [12, began + 5, "API from 127.0.0.1", "- filed.example.org. 60 A 192.0.2.2", "+ filed.example.org. 60 A 192.0.2.4"],
    [11, began + 5, "update by key acme. from 127.0.0.1", "+ updated.example.org. 60 A 192.0.2.3"],
    [10, began, `file ${server.directory}/example.org.zone`, "+ filed.example.org. 60 A 192.0.2.2"],
  ]);
});

test("it comes in pages", async () => {
  const { body } = await call(`GET ${ZONE}/history?limit=2`);
  expect([body.versions.length, body.next]).toEqual([2, 10]);
  expect(await versions("from=10")).toMatchObject([{ serial: 10, previousSerial: 2 }]);
  expect((await call(`GET ${ZONE}/history/9`)).status).toBe(404);
});

test("an undo is a new version, which keeps later changes, and is made only once", async () => {
  const replies = await Promise.all([undo(11), undo(11)]);
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 412]);
  expect((await versions())[0]).toMatchObject({ serial: 13, source: "undo of 11, API from 127.0.0.1" });
  expect((await server.ask("updated.example.org A")).rcode).toBe("NXDOMAIN");
  expect((await served("filed.example.org A")).join()).toContain("192.0.2.4");
});

test("what has changed again since is not undone", async () => {
  expect(await undo(10)).toMatchObject({
    status: 412,
    body: { cause: "filed.example.org. A has changed again since" },
  });
});

test("a TTL and an SOA's fields go back, but never the serial", async () => {
  const before = await served("filed.example.org A");
  const changes = [await set("filed", "A", 99, "192.0.2.4"), await set("@", "SOA", 60, "ns other 1 60 60 600 60")];
  await set("later", "A", 60, "192.0.2.5");
  for (const serial of changes) expect((await undo(serial)).status).toBe(200);
  expect(await served("filed.example.org A")).toEqual(before);
  expect((await served("example.org SOA")).join()).toContain("admin.example.org. 18 ");
});

test("a long change is cut in the list, and whole by itself", async () => {
  const serial = await set("many", "A", 60, ...Array.from({ length: 30 }, (_, i) => `10.0.0.${i}`));
  expect((await versions())[0].difference?.omitted).toBe(20);
  expect(linesOf((await call(`GET ${ZONE}/history/${serial}`)).body)).toHaveLength(30);
});

test("DNSSEC is told as steps, and its own changes cannot be undone", async () => {
  const steps = async () => (await call(`GET ${ZONE}/dnssec`)).body;
  const states = async () => (await steps()).steps.map(({ state }: { state: string }) => state).join();
  expect([await states(), (await steps()).awaitsDs]).toEqual(["done,now,later", true]);
  expect((await call(`POST ${ZONE}/ksk-submitted`)).status).toBe(204);
  expect((await call(`POST ${ZONE}/ksk-submitted`)).status).toBe(409);
  expect([await states(), (await steps()).awaitsDs]).toEqual(["done,done,done", false]);
  const [latest] = await versions();
  expect(latest).toMatchObject({ source: "DNSSEC keys", canUndo: false });
  expect((await undo(latest.serial)).status).toBe(409);

  const { ds: old } = await steps();
  await command(gateway, "zone-key-rollover example.org ksk");
  expect([await states(), (await steps()).ds]).toEqual(["now,later,later,later", old]);
  const advanceUntilReady = async (): Promise<string> => {
    const { keys, nextKeyEvent }: Zone = (await call(`GET ${ZONE}`)).body;
    const isReady = keys.some(({ state }) => state === "ready");
    if (!isReady && nextKeyEvent?.at) await clock.advance(nextKeyEvent.at - clock.now());
    return states();
  };
  await expect.poll(advanceUntilReady).toBe("done,now,later,later");
  const { ds: next } = await steps();
  expect(next[0].digest).not.toBe(old[0].digest);
  await call(`POST ${ZONE}/ksk-submitted`);
  expect([await states(), (await steps()).ds]).toEqual(["done,done,now,later", next]);
});

test("it outlives a restart, in a journal that an earlier release can open, trim and add to", async () => {
  const before = await versions();
  await gateway.stop();
  const journal = new DatabaseSync(globSync(`${server.directory}/**/sheetbend-journal.sqlite`)[0]);
  expect(journal.prepare("PRAGMA user_version").get()?.user_version).toBe(2);
  // The newest change, dropped and stored again with the statements of a release that knows no authors.
  const newest = journal
    .prepare("DELETE FROM changes WHERE position = (SELECT max(position) FROM changes) RETURNING *")
    .get();
  journal.prepare("INSERT INTO changes VALUES (?, ?, ?, ?)").run(...Object.values(newest ?? {}));
  journal.close();
  await start();
  expect(await versions()).toEqual([{ ...before[0], at: undefined, source: undefined }, ...before.slice(1)]);
});
