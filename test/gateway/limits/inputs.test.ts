import "../../support/portable-udp.ts";
import { truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { AnswerCache } from "../../../engine/forward/cache.ts";
import { Arena } from "../../../engine/image/arena.ts";
import { parseName } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import { IncomingTransfer } from "../../../engine/transfer/incoming.ts";
import { decodeMessage } from "../../../engine/wire/message.ts";
import { checkSocketPath } from "../../../gateway/admin/control/socket.ts";
import { compileRows } from "../../../gateway/authority/provider/sql/read-rows.ts";
import { identifyFile } from "../../../gateway/authority/provider/zone-folder.ts";
import { ConfigFiles } from "../../../gateway/platform/config/files.ts";
import { compileZoneFile } from "../../../gateway/zone/zone-file.ts";
import { upstreamUrls } from "../../../worker/forward/settings.ts";
import { consumerOf } from "../../authority/catalog/configs.ts";
import { configFile, keysTool, saved, signedConfig, ZONE } from "../../authority/dnssec/keys/support.ts";
import { answer, recordsIn, requestFor, soa } from "../../authority/secondary/peers.ts";
import { load } from "../../platform/config/loading.ts";
import { startInProcess } from "../../support/gateway.ts";
import { statusOf } from "../../support/operator.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { APEX, zoneOf } from "../../support/zones.ts";

function problemsOf(records, dnssec = "off") {
  const extraChecks = { now: 100, dnssec, zonemd: "off" };
  const { problems } = compileZoneFile(saved(`${APEX}ns A 192.0.2.1\n${records}\n`), parseName("z"), { extraChecks });
  return problems.map(({ cause }) => cause);
}

test("a zone takes at most 2 GiB", () => {
  expect(() => Arena.shared(0).allocate(2 ** 31)).toThrow("the zone takes more than 2 GiB");
});

test("a name has at most 65,535 records of a type", () => {
  expect(() => zoneOf("$GENERATE 0-65535 a TXT $")).toThrow("more than 65,535");
});

test.each([
  ["AXFR", undefined, 1_000_000, 16, "over zone-max-size"],
  ["IXFR", 1, 1_000_000, 33, "over zone-max-size"],
  ["a transfer with no zone-max-size", undefined, undefined, 35_756, "the transfer is over 2 GiB"],
])("%s that never ends is refused at its size", (_, base, maxSize, fitting, cause) => {
  const message = (text) => answer(requestFor(Type.AXFR), text);
  const large = message(`@ 1 TYPE999 \\# 60016 ${"00".repeat(60_016)}`);
  const transfer = new IncomingTransfer(base, maxSize);
  transfer.feed(message(soa(2)));
  for (let i = 0; i < fitting; i++) transfer.feed(large);
  expect(() => transfer.feed(large)).toThrow(cause);
});

test("a denial is cached for at most 3 hours", () => {
  const cache = new AnswerCache(100_000, 0);
  const authorities = recordsIn("@ 1w SOA ns admin 1 1 1 1 1w");
  cache.store("key", decodeMessage(answer(requestFor(Type.A), [], { authorities })), 0);
  expect([cache.fresh("key", 10_799).authorities[0].ttl, cache.fresh("key", 10_800)]).toEqual([1, undefined]);
});

test("a zone file's check lists 100 faults", () => {
  expect(problemsOf("$GENERATE 1-150 a$ CNAME ns\n$GENERATE 1-150 a$ TXT x")).toHaveLength(100);
});

test.each([
  ["@ NSEC3PARAM 1 0 2501 -", "2501 iterations, more than 2500"],
  ["@ NSEC ns NS SOA RRSIG NSEC DNSKEY\nns NSEC @ A RRSIG NSEC", "the first 8 tried do not match"],
])("a check does bounded work for %j", (denial, cause) => {
  const key = `@ DNSKEY 257 3 15 ${"A".repeat(43)}=`;
  const signatures = "$GENERATE 1001-1020 ns RRSIG A 15 2 3600 200 0 1040 z. $";
  expect(problemsOf([key, denial, signatures].join("\n"), "require").join("\n")).toContain(cause);
});

test("NSEC3 needs a zone name of at most 222 bytes", async () => {
  const [fits, over] = [28, 29].map((length) => `${"a".repeat(63)}.`.repeat(3) + "b".repeat(length));
  const { gateway, log } = await startInProcess({
    config: signedConfig({ nsec3: "on" }, "", [fits, over]),
    zones: { [fits]: ZONE.replace("admin", "a"), [over]: ZONE.replace("admin", "a") },
  });
  const statuses = await Promise.all([fits, over].map((name) => statusOf(gateway, `${name}.`)));
  expect(statuses.map(({ serial }) => serial !== undefined)).toEqual([true, false]);
  expect(log.join("\n")).toContain("leaves no room for an NSEC3 hash");
});

test("the keys command refuses too many keys or signed sets, and too large a file", async () => {
  const policy = { manual: "on", "offline-ksk": "on", "dnskey-ttl": "1h", "zone-max-ttl": "2h", "zsk-lifetime": "1d" };
  const keys = keysTool(configFile(signedConfig(policy)));
  await expect(keys("pregenerate +4y")).rejects.toThrow("over 1000 keys");
  await keys("generate ksk=yes");
  await keys("generate zsk=yes");
  await expect(keys(`sign-ksr ${saved(await keys("generate-ksr +500y"))}`)).rejects.toThrow("over 10000 signed sets");
  const large = saved("");
  truncateSync(large, 2 ** 25 + 1);
  await expect(keys(`import-skr ${large}`)).rejects.toThrow("is over 32 MiB");
});

test.each([1023, 4097])("an RSA key of %i bits is refused", async (size) => {
  const keys = keysTool(configFile(signedConfig()));
  await expect(keys(`generate algorithm=rsasha256 size=${size}`)).rejects.toThrow("write 1024 to 4096");
});

test.each([
  ["is in two groups", "catalog-group: [a, b]", "takes one value"],
  ["is a catalog", "catalog-role: generate", "a catalog's members cannot be catalogs"],
])("a catalog's member that %s is refused", (_, option, cause) => {
  const config = consumerOf({ port: 1 }).replace("- id: member\n", `$&    ${option}\n`);
  expect(load(config).errors).toContainEqual(expect.stringContaining(cause));
});

test("a config's aliases stand for at most 1,000,000 values", () => {
  const thousand = (item) => `[${Array(1001).fill(item)}]`;
  const text = `acl: [{ id: a, address: &a ${thousand("127.0.0.1")} }, ${Array(1001).fill("{ address: *a }")}]\n`;
  expect(load(text).errors).toEqual([expect.stringContaining("aliases stand for over 1000000 values")]);
});

test("a config has at most 100,000 files", () => {
  const [files, path] = [new ConfigFiles(), saved("")];
  files.paths.length = 99_999;
  files.read(path);
  expect(() => files.read(path)).toThrow("over 64 MiB or 100000 files");
});

test("a control socket's path has at most 107 bytes", () => {
  checkSocketPath("a".repeat(103));
  expect(() => checkSocketPath("a".repeat(108))).toThrow(/longer than the 10[37] bytes/);
});

test("100 problems are listed for a zone's rows", () => {
  const rows = Array.from({ length: 150 }, (_, recordid) => ({ recordid, name: "a", type: "A", content: "no" }));
  expect(compileRows({ zoneid: 1, name: "z." }, rows).problems).toHaveLength(100);
});

test("a folder's file is a zone only if its SOA is in the first 64 KiB", () => {
  const after = (bytes) => `${";".repeat(bytes)}\n${APEX}`;
  const folder = scratchDirectory({ "near.test": after(65_000), "far.test": after(65_536) });
  expect(["near.test", "far.test"].map((file) => identifyFile(join(folder, file))?.name)).toEqual([
    "near.test.",
    undefined,
  ]);
});

test("the Worker forwards to no upstream if it is given more than 8", () => {
  const logged = vi.spyOn(console, "error").mockReturnValue();
  const taken = (count) => upstreamUrls({ SHEETBEND_FORWARD_TO: "http://127.0.0.1/ ".repeat(count) }).length;
  expect([taken(8), taken(9)]).toEqual([8, 0]);
  expect(logged.mock.calls).toEqual([[expect.stringContaining("give up to 8 DoH URLs")]]);
});
