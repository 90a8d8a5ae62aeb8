import "../../../support/portable-udp.ts";
import { generateKeyPairSync } from "node:crypto";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { runKeys } from "../../../../gateway/cli/keys/run.ts";
import { VERBS } from "../../../../gateway/cli/keys/verbs.ts";
import { command, control } from "../../../admin/control/controlling.ts";
import { FakeClock } from "../../../support/clock.ts";
import { scratchDirectory } from "../../../support/scratch.ts";
import { runSheetbend } from "../../../support/sheetbend.ts";
import { configFile, DAY, keysTool, saved, signedConfig, startSigned } from "./support.ts";

const NOW = 1_800_000_000;
const clock = new FakeClock(NOW);

test("the command has an example of every verb, and takes times in the past", async () => {
  const [help, old] = await Promise.all([
    runSheetbend(["keys", "--help"]),
    runSheetbend(["keys", "-D", scratchDirectory(), "example.org", "del-offline", "-1y", "-1mo"]),
  ]);
  for (const verb of Object.keys(VERBS)) expect(help.stdout).toContain(`keys -c knot.conf example.org ${verb}`);
  expect(old).toMatchObject({ code: 0, stdout: "OK\n" });
});

test("a key is made, timed, shared and deleted", async () => {
  const config = configFile(signedConfig());
  const [keys, other] = [keysTool(config, clock), keysTool(config, clock, "Example.NET")];
  const files = () => readdirSync(join(dirname(config), "keys/keys"));
  const [id] = await keys("generate KSK=True algorithm=ED25519 active=+2d");
  await keys(`set ${id.slice(0, 8)} retire=20300102030405`);
  const [{ tag, ...listed }] = JSON.parse((await keys("list", { json: true }))[0]);
  expect(listed).toMatchObject({ id, ksk: true, zsk: false, algorithm: 15, publish: NOW, active: NOW + 2 * DAY });
  expect((await keys("list iso"))[0]).toMatch(/ KSK ED25519 published .* retire=2030-01-02T03:04:05Z$/);
  expect((await keys("list human"))[0]).toContain("publish=+0 active=+2d");
  expect(await keys("ds")).toEqual([2, 4].map((digest) => expect.stringContaining(`org. DS ${tag} 15 ${digest} `)));
  await other(`share ${id} example.org`);
  expect(await runKeys([], { config, list: true }, NOW)).toEqual(["example.net.", "example.org."]);
  await keys(`delete keytag=${tag}`);
  expect(files()).toEqual([`${id}.pem`]);
  await other(`set ${tag} publish=-3d active=-3d retire=-2d remove=-1d`);
  expect(await other("del-all-old")).toEqual([id]);
  expect(files()).toEqual([]);
});

test.each([
  ["zsk", "for-later=yes", {}],
  ["ksk", "ksk=yes addtopolicy=p", { "ksk-shared": "on" }],
])("the next %s rollover takes a key that was made with %s", async (kind, attributes, policy) => {
  const { gateway, server, clock } = await startSigned(policy);
  const keys = keysTool(server.configPath, clock);
  const maker = kind === "ksk" ? keysTool(server.configPath, clock, "example.net") : keys;
  const [id] = await maker(`generate ${attributes}`);
  await expect(keys("generate for-later=yes active=+1d")).rejects.toThrow("gets its timers from a rollover");
  await control(gateway, `zone-key-rollover example.org ${kind}`);
  await expect.poll(() => keys("list")).toHaveProperty(2, expect.stringMatching(`^${id} .*256 published `));
  expect(await keys("list")).toHaveLength(3);
});

test("keystore-test tries each algorithm, and leaves no key behind", async () => {
  const dir = scratchDirectory();
  const lines = await runKeys(["-", "keystore-test"], { dir }, NOW);
  expect(lines.slice(3)).toEqual(Array(4).fill(expect.stringMatching(/^\w+( +yes){4}$/)));
  expect(readdirSync(join(dir, "keys"))).toEqual([]);
  await expect(runKeys(["hsm", "keystore-test"], { dir }, NOW)).rejects.toThrow('no keystore "hsm"');
});

test("bad arguments are explained and change nothing", async () => {
  const keys = keysTool(configFile(signedConfig()), clock);
  const pem = saved(generateKeyPairSync("ed448").privateKey.export({ type: "pkcs8", format: "pem" }));
  const [id] = await keys(`import-pem ${pem} algorithm=16`);
  const before = await keys("list");
  for (const [words, message] of [
    ["frob", '"frob" is not a verb'],
    ["set 1", "set takes KEY ATTRIBUTE..."],
    ["generate colour=red", "is not an attribute"],
    ["generate algorithm=3", "algorithm 3 is not supported"],
    ["generate algorithm=rsasha256 size=99999", "write 1024 to 4096"],
    ["generate ksk=perhaps", "write yes or no"],
    ["generate zsk=no", "would sign nothing"],
    ["generate active=20270230000000", "is not a time"],
    [`set ${id} remove=-1d`, "remove would come before active"],
    [`set ${id} size=1`, "size cannot change"],
    ["delete id=", "has no key"],
    ["ds", "has no KSK"],
    [`import-pem ${pem}`, "name the key's own algorithm"],
    [`import-pem ${pem} algorithm=16`, "already"],
    [`import-bind ${pem}`, "no such file"],
    ["import-pkcs11 0a", "not a token"],
    ["nsec3-salt abc", "16 hexadecimal digits"],
    ["local-serial 4294967296", "is not a serial"],
    ["pregenerate +1d", "needs dnskey-ttl"],
    [`import-skr ${pem}`, ":1: this is not a SignedKeyResponse"],
  ]) {
    await expect(keys(words), words).rejects.toThrow(message);
  }
  expect(await keys("list")).toEqual(before);
});

test("a TSIG key is printed as config", async () => {
  const printed = await runKeys(["xfr", "hmac-sha384"], { tsig: true }, NOW);
  expect(printed[0]).toMatch(/^# hmac-sha384:xfr:[\w+/]{64}$/);
  expect(await keysTool(configFile(printed.join("\n")))("list")).toEqual([]);
  await expect(runKeys(["xfr", "crc32"], { tsig: true }, NOW)).rejects.toThrow("hmac-sha256");
});

describe("manual keys", () => {
  test("follow their timers, and are never replaced or deleted", async () => {
    const signed = await startSigned({ manual: "on", nsec3: "on", "nsec3-salt-lifetime": 0, "zsk-lifetime": 1 });
    expect(signed.log.join()).toContain("no key is published");
    const keys = keysTool(signed.server.configPath, signed.clock);
    await keys("generate ksk=yes zsk=yes");
    await keys("generate ksk=yes publish=+1h revoke=+2h remove=+3h");
    await keys("nsec3-salt 0123456789abcdef");
    await command(signed.gateway, "zone-keys-load example.org");
    expect((await signed.answer("NSEC3PARAM"))[0]).toMatch(/0123456789abcdef/i);
    const flags = [];
    for (let hour = 0; hour < 4; hour++) {
      flags.push((await signed.answer("DNSKEY")).map((line) => line.split(" ")[3]).join());
      await signed.pass(3600);
    }
    expect(flags).toEqual(["257", "257,257", "257,385", "257"]);
    expect(await signed.states()).toEqual(["CSK active", "KSK removed"]);
    await expect(command(signed.gateway, "zone-key-rollover example.org ksk")).rejects.toThrow("managed by hand");
  });

  test("must cover each algorithm, unless no-check-keyset is set", async () => {
    const signed = await startSigned({ manual: "on" });
    const keys = keysTool(signed.server.configPath, signed.clock);
    await keys("generate ksk=yes zsk=yes");
    await command(signed.gateway, "zone-keys-load example.org");
    await keys("generate algorithm=ed25519");
    await expect(command(signed.gateway, "zone-keys-load example.org")).rejects.toThrow("no KSK is active for ed25519");
    expect(await signed.answer("DNSKEY")).toHaveLength(1);
    signed.server.write({ config: signedConfig({ manual: "on", "unsafe-operation": "no-check-keyset" }) });
    await signed.gateway.reload();
    await expect.poll(() => signed.answer("DNSKEY")).toHaveLength(2);
  });
});

test("with an offline KSK the ZSK rolls as was signed ahead, and a spoilt response is refused", async () => {
  const policy = { manual: "on", "offline-ksk": "on", "dnskey-ttl": "1h", "zone-max-ttl": "2h", "zsk-lifetime": "1d" };
  const signed = await startSigned(policy);
  const server = keysTool(signed.server.configPath, signed.clock);
  const vault = keysTool(configFile(signedConfig(policy)), signed.clock);
  await vault("generate ksk=yes");
  await server("pregenerate +36h");
  await expect(command(signed.gateway, "zone-keys-load example.org")).rejects.toThrow("could not be loaded");
  // The last line is the command's own.
  expect(signed.log.at(-2)).toContain("has signed no DNSKEY set for this time");
  const response = await vault(`sign-ksr ${saved(await server("generate-ksr +36h"))}`);

  const withoutZsk = response.toSpliced(1, 1);
  await expect(server(`import-skr ${saved(withoutZsk)}`)).rejects.toThrow("wrong signature");
  await expect(server(`import-skr ${saved(response.slice(0, -1))}`)).rejects.toThrow("cut short");
  const foreign = keysTool(signed.server.configPath, signed.clock, "example.net");
  await expect(foreign(`import-skr ${saved(response)}`)).rejects.toThrow("not a key of example.net.");
  await server(`import-skr ${saved(Buffer.from(`\ufeff${response.join("\r\n")}`, "utf16le"))}`);
  expect(await server("show-offline")).toEqual(response);

  await command(signed.gateway, "zone-keys-load example.org");
  const sizes = [];
  for (const hours of [0, 24, 2, 3]) {
    await signed.pass(hours * 3600);
    sizes.push((await signed.answer("DNSKEY")).length);
  }
  expect(sizes).toEqual([2, 3, 3, 2]);
  await signed.pass(7 * 3600);
  expect(signed.log.join()).toContain("import a new response");
  await server("del-offline -1y +1y");
  expect(await server("show-offline")).toHaveLength(1);
});
