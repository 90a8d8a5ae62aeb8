import "../../../support/portable-udp.ts";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { control } from "../../../admin/control/controlling.ts";
import { startInProcess } from "../../../support/gateway.ts";
import { configWith, zoneText } from "../../update/updating.ts";

const signedWith = (policy, sections = "") =>
  startInProcess({
    zones: { "example.org": zoneText() },
    config: configWith(
      { "dnssec-signing": "on", "dnssec-policy": "p" },
      `${sections}policy:\n  - id: p\n    ${policy}\n`,
    ),
  });

async function tagOf(server, type) {
  const { packet } = await server.ask(`example.org ${type}`, { dnssec: true });
  return packet.answers.find((record) => record.type === "RRSIG").data.keyTag;
}

test("a KSK goes to the store that is only for KSKs, and both stores are backed up and restored", async () => {
  const stores = "keystore:\n  - id: safe\n    config: safe\n    ksk-only: on\n";
  const { gateway, server, start } = await signedWith("keystore: [safe, default]", stores);
  const folders = ["keys/safe", "keys/keys"].map((folder) => join(server.directory, folder));
  const files = folders.map((folder) => readdirSync(folder));
  expect(files.map(({ length }) => length)).toEqual([1, 1]);
  const tag = await tagOf(server, "DNSKEY");

  await control(gateway, `zone-backup +backupdir ${server.directory}/backup`);
  for (const folder of folders) rmSync(folder, { recursive: true });
  await control(gateway, `zone-restore +backupdir ${server.directory}/backup`);
  expect(folders.map((folder) => readdirSync(folder))).toEqual(files);

  await gateway.stop();
  await control(await start(), "zone-sign", "zone-key-rollover example.org ksk");
  expect(folders.map((folder) => readdirSync(folder).length)).toEqual([2, 1]);
  expect((await server.ask("example.org DNSKEY", { dnssec: true })).answer.join()).toContain(` ${tag} `);
});

test("keytag-modulo decides the tags, and leaves no file of the keys that missed", async () => {
  const { server } = await signedWith("keytag-modulo: 5/7");
  expect([(await tagOf(server, "DNSKEY")) % 7, (await tagOf(server, "SOA")) % 7]).toEqual([5, 5]);
  expect(readdirSync(join(server.directory, "keys/keys"))).toHaveLength(2);
});
