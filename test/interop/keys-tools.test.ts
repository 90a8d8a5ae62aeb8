import { generateKeyPairSync } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, watch, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { field } from "../../gateway/authority/dnssec/keys/keystore/pkcs11/cryptoki.ts";
import { Token } from "../../gateway/authority/dnssec/keys/keystore/pkcs11/token.ts";
import { command } from "../admin/control/controlling.ts";
import { configFile, keysTool, saved, signedConfig, startSigned, ZONE } from "../authority/dnssec/keys/support.ts";
import { NameServer } from "../support/name-server.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend, gateway as sheetbend } from "../support/sheetbend.ts";

const keymgr = (config, words) => outputOf(["keymgr", "-c", config, "example.org", ...words.split(" ")]);

async function expectValid({ gateway }) {
  const directory = scratchDirectory();
  await command(gateway, `zone-flush example.org +outdir ${directory}`);
  expect(await outputOf(["ldns-verify-zone", join(directory, "example.org.zone")])).toContain("verified and complete");
}

test.each(["RSASHA256", "ECDSAP384SHA384", "ED25519", "ED448"])("BIND's %s keys are imported", async (algorithm) => {
  const directory = scratchDirectory();
  const make = async (...flags) => {
    const stem = await outputOf(["dnssec-keygen", "-K", directory, "-a", algorithm, "-q", ...flags, "example.org"]);
    return join(directory, stem.trim());
  };
  const past = ["-P", "-1h", "-A", "-1h"];
  const [ksk, zsk, foreign] = await Promise.all([make("-f", "KSK", ...past), make(...past), make()]);
  const signed = await startSigned({ manual: "on" });
  const keys = keysTool(signed.server.configPath, signed.clock);
  await keys(`import-bind ${ksk}.key`);
  await keys(`import-bind ${zsk}.private`);
  await keys(`import-pub ${foreign}`);
  const theirs = await outputOf(["dnssec-dsfromkey", "-2", `${ksk}.key`]);
  expect((await keys("ds"))[0].toUpperCase()).toBe(theirs.trim().replace(" IN ", " ").toUpperCase());
  await command(signed.gateway, "zone-keys-load example.org");
  expect(await signed.answer("DNSKEY")).toHaveLength(3);
  await expectValid(signed);
  writeFileSync(`${foreign}.private`, readFileSync(`${zsk}.private`));
  await expect(keys(`import-bind ${foreign}`)).rejects.toThrow("does not hold the DNSKEY's private key");
});

describe("an offline KSK", () => {
  const policy = { manual: "on", "offline-ksk": "on", "dnskey-ttl": "1h", "zone-max-ttl": "2h" };

  test("can be held by keymgr", async () => {
    const vault = configFile(signedConfig({ ...policy, "cds-cdnskey-publish": "always" }));
    await keymgr(vault, "generate ksk=yes publish=-1h ready=-1h active=-1h");
    const signed = await startSigned(policy);
    const keys = keysTool(signed.server.configPath, signed.clock);
    await keys("pregenerate +40d");
    await keys(`import-skr ${saved(await keymgr(vault, `sign-ksr ${saved(await keys("generate-ksr +40d"))}`))}`);
    await command(signed.gateway, "zone-keys-load example.org");
    expect(await signed.answer("CDS")).toHaveLength(1);
    await expectValid(signed);
  });

  test("can sign for keymgr, whose stored responses are taken over", async () => {
    const [server, vault] = [configFile(signedConfig(policy)), keysTool(configFile(signedConfig(policy)))];
    await vault("generate ksk=yes active=-1h");
    await keymgr(server, "generate");
    await keymgr(server, "pregenerate +40d");
    const response = await vault(`sign-ksr ${saved(await keymgr(server, "generate-ksr +0 +40d"))}`);
    expect(await keymgr(server, `validate-skr ${saved(response)}`)).not.toMatch(/error|invalid/i);
    await keymgr(server, `import-skr ${saved(response)}`);
    const sorted = (lines) => lines.slice(0, -1).sort();
    expect(sorted(await keysTool(server)("show-offline"))).toEqual(sorted(response));
  });
});

describe("a PKCS#11 token", () => {
  const LIBRARY = "/usr/lib/softhsm/libsofthsm2.so";
  const keystore = (uri = "token=test;pin-value=1234", label = "key-label: on") =>
    `keystore:\n  - id: hsm\n    backend: pkcs11\n    ${label}\n    config: "pkcs11:${uri} ${LIBRARY}"\n`;

  beforeAll(async () => {
    const tokens = scratchDirectory();
    process.env.SOFTHSM2_CONF = saved(`directories.tokendir = ${tokens}\nlog.level = ERROR\n`);
    await outputOf(["softhsm2-util", "--init-token", "--free", "--label", "test", "--pin", "1234", "--so-pin", "5678"]);
  });

  test("says what is wrong without showing the PIN", async () => {
    for (const [uri, message] of [
      ["token=test;pin-value=98765", "the PIN is wrong"],
      ["token=other;pin-value=98765", "has no token"],
      ["token=test;pin-value=98765%", "two hexadecimal digits"],
    ]) {
      const error = await keysTool(configFile(signedConfig({ keystore: "hsm" }, keystore(uri))))("generate").catch(
        String,
      );
      expect(error).toContain(message);
      expect(error).not.toContain("98765");
    }
  });

  // A login lasts as long as its process, so each try has its own.
  test("takes its PIN from the file that pin-source names", async () => {
    const pinFile = saved("1234\r\n");
    const config = configFile(signedConfig({ keystore: "hsm" }, keystore(`token=test;pin-source=file:${pinFile}`)));
    const generate = () => runSheetbend(["keys", "-c", config, "example.org", "generate"]);
    expect((await generate()).stdout).toMatch(/^[0-9a-f]{40}$/m);
    writeFileSync(pinFile, "98765\n");
    expect((await generate()).stderr).toContain("the PIN is wrong");
    rmSync(pinFile);
    expect((await generate()).stderr).toContain(`cannot read the PIN file ${pinFile}`);
  });

  test.each([
    ["key-label: on", "yes", "example.org. KSK"],
    ["key-label: on", "no", "example.org. ZSK"],
    ["key-label: off", "yes", ""],
  ])("with %s labels both halves of a key with ksk=%s as '%s'", async (labelled, ksk, label) => {
    const [CLASS, LABEL, ID, PUBLIC, PRIVATE] = [0, 3, 0x102, 2, 3];
    const keys = keysTool(configFile(signedConfig({ keystore: "hsm" }, keystore(undefined, labelled))));
    const [id] = await keys(`generate ksk=${ksk}`);
    const labels = Token.open(`pkcs11:token=test;pin-value=1234 ${LIBRARY}`).use((session) =>
      [PUBLIC, PRIVATE].map((kind) => {
        const object = session.find([field(CLASS, kind), field(ID, Buffer.from(id, "hex"))]);
        return Buffer.from(session.attribute(object, LABEL)).toString();
      }),
    );
    expect(labels).toEqual([label, label]);
  });

  test.each(["rsasha256", "ecdsap256sha256", "ecdsap384sha384", "ed25519", "ed448"])(
    "signs with %s",
    async (algorithm) => {
      const signed = await startSigned({ keystore: "hsm", algorithm }, { before: keystore() });
      const keys = await signed.answer("DNSKEY");
      expect(keys, signed.log.join("\n")).toHaveLength(2);
      await signed.restart();
      expect(await signed.answer("DNSKEY")).toEqual(keys);
      await expectValid(signed);
      expect(existsSync(join(signed.server.directory, "keys/keys"))).toBe(false);
    },
  );

  test("signs a large zone in threads with an imported key, and gives it up", async () => {
    const text = `${ZONE}$GENERATE 1-3000 host$ A 192.0.2.1\n`;
    const signed = await startSigned(
      { keystore: "hsm", manual: "on", "signing-threads": 2 },
      { before: keystore(), text },
    );
    const keys = keysTool(signed.server.configPath, signed.clock);
    const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    const [id] = await keys(`import-pem ${saved(privateKey.export({ type: "pkcs8", format: "pem" }))} ksk=yes zsk=yes`);
    await command(signed.gateway, "zone-keys-load example.org");
    await expectValid(signed);
    await keys(`delete ${id}`);
    await expect(keys(`import-pkcs11 ${id}`)).rejects.toThrow("has no private key");
  });

  test("has the key that keymgr made on it", async () => {
    const config = signedConfig({ keystore: "hsm" }, keystore());
    const knots = configFile(config);
    const id = (await keymgr(knots, "generate ksk=yes")).trim();
    const keys = keysTool(configFile(config));
    await keys(`import-pkcs11 ${id} ksk=yes`);
    expect(await keys("dnskey")).toEqual([(await keymgr(knots, "dnskey")).trim()]);
  });
});

test("SIGKILL while keys are being made loses no key that was served", async () => {
  const domains = Array.from({ length: 40 }, (_, i) => `z${i}.example`);
  const server = await NameServer.prepare(sheetbend, {
    config: signedConfig({}, "", domains),
    zones: Object.fromEntries(domains.map((domain) => [domain, ZONE])),
  });
  const directory = join(server.directory, "keys/keys");
  mkdirSync(directory, { recursive: true });
  const pems = () => readdirSync(directory).filter((name) => name.endsWith(".pem"));
  for (const enough of [1, 45]) {
    const watcher = watch(directory, () => pems().length >= enough && server.signal("SIGKILL"));
    expect((await server.spawn().exited).signal).toBe("SIGKILL");
    watcher.close();
  }
  const idsOf = async (domain) =>
    (await keysTool(server.configPath, undefined, domain)("list")).map((line) => line.slice(0, 40));
  const stored = await Promise.all(domains.map(idsOf));
  await server.start();
  for (const [index, domain] of domains.entries()) {
    expect((await server.ask(`${domain} DNSKEY`)).answer).toHaveLength(2);
    expect(await idsOf(domain)).toEqual(expect.arrayContaining(stored[index]));
  }
});
