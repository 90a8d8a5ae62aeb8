import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { NameServer } from "../support/name-server.ts";
import { gateway } from "../support/sheetbend.ts";
import { APEX } from "../support/zones.ts";
import { startKnot } from "./peers/knot.ts";

const zones = { "a.test": `${APEX}ns A 127.0.0.1\n` };
const keysAt = async (server) => (await server.ask("a.test DNSKEY")).answer.sort();

async function storageOfKnot() {
  const config = "template:\n  - id: default\n    dnssec-signing: on\n    zonefile-sync: -1\n";
  const knot = await startKnot({ config, zones });
  await knot.waitForZone("a.test");
  const keys = await keysAt(knot);
  await knot.stop();
  return { directory: knot.directory, keys };
}

/** In a mount namespace of its own, where `storage` is Knot's built-in one. The config has no `database` section. */
async function prepare(storage, templateOptions = "") {
  const server = await NameServer.prepare(gateway, {
    config: `template:\n  - id: default\n    dnssec-signing: on\n    zonefile-sync: -1\n${templateOptions}`,
    zones,
    wrapper: ["unshare", "-m", "sh", "-ec", 'mount --bind "$0" /var/lib/knot; exec "$@"', storage],
  });
  writeFileSync(server.configPath, readFileSync(server.configPath, "utf8").replace(/^database:\n.*\n/m, ""));
  return server;
}

test.each([
  ["only template.storage", ""],
  ["the obsolete template.kasp-db", "    kasp-db: old\n"],
])("with %s, the keys of a newer Knot are found, and our state stays where it was", async (_, options) => {
  const { directory, keys } = await storageOfKnot();
  const server = await (await prepare(directory, options)).start();
  expect(await keysAt(server)).toEqual(keys);
  await server.stop();
  expect(await keysAt(await server.start())).toEqual(keys);
  expect(existsSync(join(server.directory, options ? "old" : "keys", "sheetbend-keys.sqlite"))).toBe(true);
  expect(existsSync(join(directory, "keys/sheetbend-keys.sqlite"))).toBe(false);
});

test("a zone with other keys in each of two places is held back, and both are named", async () => {
  const [first, second] = [await storageOfKnot(), await storageOfKnot()];
  const server = await prepare(first.directory);
  cpSync(join(second.directory, "keys"), join(server.directory, "keys"), { recursive: true });
  await server.start();
  expect((await server.ask("a.test SOA")).rcode).toBe("SERVFAIL");
  expect(server.log).toContain(`both ${server.directory}/keys and /var/lib/knot/keys hold keys for the zone`);
});
