// Three years of the real key manager, with real keys and its database, against a resolver that may cache anything.

import { expect, test } from "vitest";
import { readU16 } from "../../../../engine/bytes.ts";
import { keyTag } from "../../../../engine/dnssec/keys/dnskey.ts";
import { waitsFor } from "../../../../engine/dnssec/keys/waits.ts";
import { Type } from "../../../../engine/protocol.ts";
import { KeyDatabase } from "../../../../gateway/authority/dnssec/keys/database.ts";
import { KeyManager } from "../../../../gateway/authority/dnssec/keys/key-manager.ts";
import { KeyRing } from "../../../../gateway/authority/dnssec/keys/key-ring.ts";
import { loadConfig } from "../../../../gateway/platform/config/load.ts";
import { Log } from "../../../../gateway/platform/log/log.ts";
import { zoneOf } from "../../../support/zones.ts";
import { ModelResolver } from "./model-resolver.ts";
import { configFile, DAY, HOUR, signedConfig } from "./support.ts";

const [PROPAGATION, PARENT_LAG, DS_TTL] = [HOUR, 3 * HOUR, 2 * DAY];
const POLICY = { "ksk-lifetime": "100d", "zsk-lifetime": "45d", "ksk-submission": "s" };
/** One after another, these make every switch of scheme with and without a new algorithm. */
const ERAS = [
  ["ecdsap256sha256", false],
  ["ecdsap256sha256", true],
  ["ed25519", true],
  ["ed25519", false],
  ["ecdsap256sha256", false],
  ["ed25519", true],
  ["ecdsap256sha256", false],
] as const;
const END = 3 * 365 * DAY;

function seeded(seed) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/** Returns the first fault, if any, and the log. */
async function simulate(seed, { calm = false, Manager = KeyManager } = {}) {
  const random = seeded(seed);
  const submission = `submission:\n  - id: s\n    parent-delay: ${PARENT_LAG}\n`;
  const { config } = loadConfig(configFile(signedConfig(POLICY, submission)));
  const { domain, "dnssec-policy": basePolicy } = config.zone.get("example.org.");
  const database = new KeyDatabase(config.database["kasp-db"]);
  const resolver = new ModelResolver();
  const events = [];
  let [time, dateError, zoneTtl, dnskeyTtl] = [0, 0, DAY, 6 * HOUR];
  const clock = { now: () => 1_800_000_000 + time + dateError, elapsed: () => time };
  const log = new Log(clock, ({ text }) => events.push(text));
  const start = () => new Manager(new KeyRing(database, domain, basePolicy), { clock, log, edgeDelay: () => 0 });
  let manager = start();
  let parentActsAt = 0;

  async function serve() {
    const [algorithm, single] = ERAS[Math.floor((time / END) * ERAS.length)];
    manager.ring.policy = { ...basePolicy, algorithm, "single-type-signing": single, "dnskey-ttl": dnskeyTtl };
    const zone = zoneOf(`@ 60 SOA ns admin 1 1 1 1 1\n@ 60 NS ns\nns ${zoneTtl} A 192.0.2.1`);
    const { records, keys } = await manager.keysetFor(zone, undefined);
    manager.serving(() => true);
    const ofType = (wanted) => records.filter(({ type }) => type === wanted).map(({ rdata }) => rdata);
    const signers = (duty) => keys.filter((key) => key[duty]).map(({ algorithm, tag }) => `${algorithm}/${tag}`);
    const published = ofType(Type.DNSKEY).map((rdata) => `${rdata[3]}/${keyTag(rdata)}`);
    resolver.dnskeys.set(time, { ttl: dnskeyTtl, keys: published, signers: signers("signsKeys") });
    resolver.data.set(time, { ttl: zoneTtl, signers: signers("signsZone") });
    return ofType(Type.CDS).map((rdata) => `${rdata[2]}/${readU16(rdata, 0)}`);
  }

  try {
    while (time < END) {
      const cds = await serve();
      if (cds.length > 0 && time >= parentActsAt) {
        resolver.ds.set(time, { ttl: DS_TTL, keys: cds });
        await manager.ring.update({ dsTtl: DS_TTL });
        await manager.confirm();
        await serve();
        parentActsAt = calm ? 0 : time + random() * 130 * DAY;
      }
      // Caches only lose choices between two changes, so it is enough to look just after each.
      const fault = resolver.fault(time, PROPAGATION, PARENT_LAG);
      if (fault) return { fault, events };

      const dueIn = manager.upcoming().map(({ at, wait }) => Math.max(at - clock.now(), wait));
      const untilDue = Math.min(...dueIn, 20 * DAY);
      const luck = calm ? 1 : random();
      time += Math.ceil(luck < 0.4 ? random() * untilDue : untilDue);
      if (luck < 0.15) {
        // An outage, after a clean stop or a crash.
        if (luck < 0.1) await database.saveProgress([[manager.ring.name, manager.time.progress]]);
        time += Math.floor(random() * 4 * DAY);
        manager = start();
      } else if (luck < 0.3) dateError = Math.floor((random() - 0.5) * 20 * DAY);
      else if (luck < 0.4) [zoneTtl, dnskeyTtl] = [0, 0].map(() => [60, 6 * HOUR, 2 * DAY][Math.floor(random() * 3)]);
    }
    return { fault: undefined, events };
  } finally {
    await database.close();
  }
}

test.each([1, 2, 3])("the zone is never bogus, whatever befalls the server (seed %d)", async (seed) => {
  const { fault, events } = await simulate(seed);
  const count = (text) => events.filter((event) => event.includes(text)).length;
  expect(fault, events.slice(-8).join("\n")).toBeUndefined();
  expect(count("signatures of the old algorithm removed")).toBe(4);
  expect(count("signing scheme rollover started")).toBe(2);
  expect(count("ZSK rollover started")).toBeGreaterThan(3);
  expect(events.join("\n")).toMatch(/KSK rollover started \(KSK/);
  expect(events.join("\n")).toMatch(/KSK rollover started \(CSK/);
});

test.each([
  ["keys", "no DNSKEY fits the signatures"],
  ["signatures", "no DNSKEY fits the signatures"],
  ["ds", "no DS leads to the DNSKEY set"],
])("it is bogus when the wait for %s is a second short", async (wait, expected) => {
  class Manager extends KeyManager {
    get waits() {
      // The parent's lag is all that the wait for the DS needs of its two delays.
      return { ...super.waits, [wait]: super.waits[wait] - 1 - (wait === "ds" ? PROPAGATION : 0) };
    }
  }
  expect((await simulate(0, { calm: true, Manager })).fault).toBe(expected);
});

test("it is bogus when a TTL that has been lowered is trusted at once", async () => {
  class Manager extends KeyManager {
    get waits() {
      const { dnskeyTtl, zoneTtl, dsTtl } = this.ring.state;
      const present = { dnskeyTtl: { ttl: dnskeyTtl?.ttl }, zoneTtl: { ttl: zoneTtl?.ttl }, dsTtl };
      return waitsFor(present, PROPAGATION, PARENT_LAG);
    }
  }
  expect((await simulate(1, { Manager })).fault).toBeDefined();
});
