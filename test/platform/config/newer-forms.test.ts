import { join } from "node:path";
import { expect, test } from "vitest";
import { loadConfig } from "../../../gateway/platform/config/load.ts";
import { scratchDirectory, writeFiles } from "../../support/scratch.ts";

function load(text, files = {}) {
  const directory = scratchDirectory();
  writeFiles(directory, { "knot.conf": text, ...files });
  return loadConfig(join(directory, "knot.conf"));
}

const EARLIER = "remote:\n  - id: r\n    address: ::1\nmod-stats:\n  - id: s\nzone:\n  - domain: old.example\n";

test.each([
  ["zone", [1, 1, 1]],
  ["mod-*", [1, 0, 2]],
  ['"[!z]*"', [0, 0, 2]],
  ["!(zone)", [0, 0, 2]],
  ["@(zone|remote)", [0, 1, 1]],
  ["z?n[a-f]", [1, 1, 1]],
  ['"*"', [0, 0, 1]],
])("clear: %s forgets what an include has said of those sections", (pattern, sizes) => {
  const { config } = load(`include: earlier.conf\nclear: ${pattern}\nzone:\n  - domain: new.example\n`, {
    "earlier.conf": EARLIER,
  });
  expect([config.remote.size, config["mod-stats"].size, config.zone.size]).toEqual(sizes);
});

test("an entry that has Knot load one of its modules starts no plugin", () => {
  const { config, problems } = load("module:\n  - id: mod-dnstap\n  - id: mod-geoip\n    file: /usr/lib/geoip.so\n");
  expect(config.module.size).toBe(0);
  expect(problems).toMatchObject(
    ["mod-dnstap", "mod-geoip"].map((id) => ({ severity: "notice", cause: `${id} is built in` })),
  );
});

test("times may be in months and years, and a key needs no algorithm", () => {
  const { config } = load(
    "key:\n  - id: k\n    secret: c2VjcmV0\npolicy:\n  - id: p\n    zsk-lifetime: 2M\n    ksk-lifetime: 1y\n",
  );
  expect(config.key.get("k.").algorithm).toBe("hmac-sha256");
  expect(config.policy.get("p")).toMatchObject({ "zsk-lifetime": 60 * 86400, "ksk-lifetime": 365 * 86400 });
});

test("`default` names the built-in policy and keystore, unless an entry has that id", () => {
  const zone = "zone:\n  - domain: example.org\n    dnssec-policy: default\n";
  const policyIn = (text) => load(text).config.zone.get("example.org.")["dnssec-policy"];
  expect(policyIn(zone).nsec3).toBe(false);
  const written = policyIn(`policy:\n  - id: default\n    nsec3: on\n    keystore: default\n${zone}`);
  expect(written).toMatchObject({ nsec3: true, keystore: [{ backend: "pem" }] });
});

test.each([
  ["clear: +(zone)", "is not a pattern of sections"],
  ["policy:\n  - id: p\n    keytag-modulo: 2/2", "is not a remainder and a modulus"],
  ["policy:\n  - id: p\n    keytag-modulo: 1/257", "is not a remainder and a modulus"],
  ["keystore:\n  - id: s\n    ksk-only: on\npolicy:\n  - id: p\n    keystore: s", "no keystore may take a ZSK"],
  ["database:\n    zone-db-listen: 127.0.0.1", "Redis"],
  ["zone:\n  - domain: example.org\n    zone-db-input: 1", "Redis"],
])("%j is refused", (text, cause) => {
  const { config, problems } = load(`${text}\n`);
  expect(config).toBeUndefined();
  expect(problems.map((problem) => problem.cause).join()).toContain(cause);
});
