import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { askGateway } from "../../gateway/admin/control/client.ts";
import { hosts, startInstrumented } from "../authority/publish/instrumented.ts";
import { BULK, configWith, update, zoneText } from "../authority/update/updating.ts";
import { servedZone } from "../support/operator.ts";
import { outputOf } from "../support/program.ts";
import { linesOf, zoneOf } from "../support/zones.ts";
import { killAtEachStep } from "./crashing.ts";

const fileOf = (server) => join(server.directory, "example.org.zone");
const filed = (server) => zoneOf(readFileSync(fileOf(server), "utf8"));

const addBoth = (server, name) => update(server, `add ${name} 300 A 192.0.2.1`, `add ${name} 300 TXT x`);
const countAt = (zone, name) => linesOf(zone).filter((line) => line.startsWith(`${name}.`)).length;
const expectAmong = (steps, ...patterns) =>
  expect(steps).toEqual(expect.arrayContaining(patterns.map((pattern) => expect.stringMatching(pattern))));

test.each([
  { title: "a small zone", options: {}, records: "", some: [/commit .*journal/, /rename .*sync/] },
  { title: "a large zone", options: {}, records: BULK, some: [/create .*image/, /rename .*sync/] },
  { title: "no journal", options: { "journal-content": "none" }, records: "", some: [/rename .*commit/] },
])("SIGKILL at each step of a commit and its zone file, with $title", async ({ options, records, some }) => {
  const setup = { config: configWith(options), zones: { "example.org": zoneText(1, records) } };
  const bulk = records.match(/^bulk/gm)?.length ?? 0;
  const steps = await killAtEachStep(setup, {
    async act(server, { arm, told }) {
      await server.start();
      arm();
      expect(await addBoth(server, "new")).toBe("NOERROR");
      told.push("new");
      if (options["journal-content"] !== "none") await server.waitForLog("zone file written");
    },
    async inspect(server, { told, restart }) {
      expect([3, 5]).toContain(linesOf(filed(server)).length - bulk);
      const gateway = await restart();
      const served = await servedZone(gateway);
      const outcome = [served.serial, countAt(served, "new")].join();
      expect(told.length > 0 ? ["2,2"] : ["1,0", "2,2"]).toContain(outcome);
      expect(await addBoth(server, "next")).toBe("NOERROR");
      const last = linesOf(await servedZone(gateway));
      await gateway.stop();
      expect(linesOf(filed(server))).toEqual(last);
      expect(readdirSync(server.directory).filter((name) => name.endsWith(".tmp"))).toEqual([]);
    },
  });
  expectAmong(steps, /write a piece/, /fsync/, ...some);
});

const keysAt = async (server) => (await server.ask("example.org DNSKEY", { tcp: true })).answer;

test.each([
  { title: "a zone's first keys", rolls: false },
  { title: "a new ZSK", rolls: true },
])("SIGKILL at each step of making $title", async ({ rolls }) => {
  const config = configWith({ "dnssec-signing": "on", "zonefile-sync": -1 });
  const steps = await killAtEachStep(
    { config, zones: { "example.org": zoneText() } },
    {
      async act(server, { arm, told }) {
        if (!rolls) arm();
        await server.start();
        told.push(...(await keysAt(server)));
        if (!rolls) return;
        arm();
        const request = { command: "zone-key-rollover", zone: "example.org", type: "zsk", flags: "B" };
        await Array.fromAsync(askGateway({ config: server.configPath }, [request]));
        expect(await keysAt(server)).toHaveLength(3);
      },
      async inspect(server, { told, restart }) {
        const gateway = await restart();
        const keys = await keysAt(server);
        expect(keys).toEqual(expect.arrayContaining(told));
        expect(rolls ? [2, 3] : [2]).toContain(keys.length);
        expect(await addBoth(server, "next")).toBe("NOERROR");
        server.write({ files: { signed: `${linesOf(await servedZone(gateway)).join("\n")}\n` } });
        await outputOf(["kzonecheck", "-o", "example.org", "-d", "on", join(server.directory, "signed")]);
      },
    },
  );
  expectAmong(steps, /create .*tmp/, /write a piece/, /rename/, /fsync/, /commit .*journal/);
});

test("SIGKILL at each step of a publish leaves the edge with one whole version, until the next start", async () => {
  const edge = await startInstrumented();
  const zones = (serial) => {
    const text = zoneText(serial, hosts(`v${serial}`));
    return { "example.org": text, "example.net": text };
  };
  const atEdge = async () => {
    const names = ["h0.example.org", "h999.example.org", "h0.example.net", "h999.example.net"];
    return [...new Set(await Promise.all(names.map((name) => edge.answer(`${name} TXT`))))].join();
  };
  const seen = new Set();
  const steps = await killAtEachStep(
    { config: `${edge.config}    token-file: token\n`, zones: zones(1), files: { token: edge.token } },
    {
      async act(server, { arm }) {
        await edge.control("reset");
        await (await server.start()).waitForLog("published version 1");
        await server.stop();
        server.write({ zones: zones(2) });
        arm();
        await (await server.start()).waitForLog("published version 2");
      },
      async inspect(_, { restart }) {
        seen.add(await atEdge());
        await restart();
        await expect.poll(atEdge).toBe('"v2"');
      },
    },
  );
  expect([...seen]).toEqual(['"v1"', '"v2"']);
  expectAmong(steps, /pages\/missing/, /pages$/, /versions$/);
});
