import { renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ask, serialAt } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { runSheetbend, startSheetbend } from "../support/sheetbend.ts";
import { startWorkerd } from "../support/workerd.ts";
import { APEX } from "../support/zones.ts";

const edge = await startWorkerd();
const keysAt = async (server, zone) => (await ask(server, `${zone} DNSKEY`)).answer.sort();
const control = (server, ...words) => runSheetbend(["-c", server.configPath, ...words]);
const SIGNED = "template:\n  - id: default\n    dnssec-signing: on\n    zonefile-sync: -1\n";

/** A gateway whose zones are at the edge, stopped, with its keys moved to `saved` and its journal gone. */
async function withLostState(...names) {
  const zones = Object.fromEntries(names.map((name) => [name, APEX]));
  const server = await startSheetbend({ config: edge.config + SIGNED, zones, env: edge.env });
  for (const name of names) await expect.poll(() => keysAt(edge.dohUrl, name)).toHaveLength(2);
  const published = await keysAt(edge.dohUrl, names[0]);
  await server.stop();
  const path = (name) => join(server.directory, name);
  renameSync(path("keys"), path("saved"));
  rmSync(path("journal"), { recursive: true });
  return { server, published, path };
}

test("a gateway that has lost its keys makes no new KSK, until one command starts all zones afresh", async () => {
  const { server, published } = await withLostState("a.test", "b.test");
  await server.start();
  expect((await server.ask("a.test DNSKEY")).rcode).toBe("SERVFAIL");
  const wayBack = /a\.test\..*the edge serves the zone with the KSK \d+.*zone-restore.*zone-keys-load -f/;
  expect(server.log).toMatch(wayBack);
  expect((await runSheetbend(["doctor", "-c", server.configPath])).stdout).toMatch(new RegExp(wayBack, "s"));
  expect(await keysAt(edge.dohUrl, "a.test")).toEqual(published);

  expect((await control(server, "-b", "-f", "zone-keys-load")).code).toBe(0);
  for (const zone of ["a.test", "b.test"]) {
    const fresh = await keysAt(server, zone);
    expect(fresh).toHaveLength(2);
    await expect.poll(() => keysAt(edge.dohUrl, zone)).toEqual(fresh);
  }
  await server.stop();
});

test("keys that were made while the edge was down are withdrawn when it is back, and the old ones mend it", async () => {
  const { server, published, path } = await withLostState("c.test");
  server.write({ config: `edge:\n    url: http://127.0.0.1:${await freePort()}\n${SIGNED}` });
  await server.start();
  expect(await keysAt(server, "c.test")).toHaveLength(2);
  await server.reload({ config: edge.config + SIGNED });
  await expect.poll(async () => (await server.ask("c.test DNSKEY")).rcode).toBe("SERVFAIL");
  expect(await keysAt(edge.dohUrl, "c.test")).toEqual(published);

  await server.stop();
  rmSync(path("keys"), { recursive: true });
  renameSync(path("saved"), path("keys"));
  await server.start();
  expect(await keysAt(server, "c.test")).toEqual(published);
  await server.stop();
});

test("a serial that went back reaches the edge by a forced transfer or reload", async () => {
  const withSerial = (serial) => ({ zones: { "d.test": APEX.replace(" 1 ", ` ${serial} `) } });
  const open = "acl:\n  - id: all\n    action: transfer\ntemplate:\n  - id: default\n    acl: all\n";
  const primary = await startSheetbend({ config: open, ...withSerial(9) });
  const config = `${edge.config}remote:\n  - id: p\n    address: 127.0.0.1@${primary.port}\nzone:\n  - domain: d.test\n    master: p\n`;
  const secondary = await startSheetbend({ config, env: edge.env });
  await expect.poll(() => serialAt(edge.dohUrl, "d.test")).toBe(9);
  await primary.stop();
  primary.write(withSerial(5));
  await primary.start();
  await control(secondary, "-b", "zone-retransfer", "d.test");
  await expect.poll(() => serialAt(edge.dohUrl, "d.test")).toBe(5);
  await secondary.stop();

  const own = await startSheetbend({ config: edge.config, ...withSerial(3), env: edge.env });
  await own.waitForLog("serial 3 is older than the edge's 5");
  await control(own, "-b", "-f", "zone-reload", "d.test");
  await expect.poll(() => serialAt(edge.dohUrl, "d.test")).toBe(3);
  await own.stop();
});
