import { hash } from "node:crypto";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { equalBytes } from "../../../engine/bytes.ts";
import { chainFaults, nodesAtRisk } from "../../../engine/checks/dnssec.ts";
import { SignatureCheck } from "../../../engine/checks/signatures.ts";
import { nsec3Parameters } from "../../../engine/dnssec/chain.ts";
import { dnskeyRdata, keyTag } from "../../../engine/dnssec/keys/dnskey.ts";
import { fewChangedNames, signApexSet, signNames } from "../../../engine/dnssec/signing/change.ts";
import { NodeSigner } from "../../../engine/dnssec/signing/node-signer.ts";
import { signWhole } from "../../../engine/dnssec/signing/whole.ts";
import { diffZones } from "../../../engine/image/diff.ts";
import { Draft } from "../../../engine/image/draft.ts";
import { formatName, parseName } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import { parseRecords } from "../../../engine/zonefile/reader.ts";
import { inOneGo } from "../../../gateway/authority/dnssec/signing/pacing.ts";
import { hashPage } from "../../../gateway/zone/page-hash.ts";
import { linesOf, zoneOf } from "../../support/zones.ts";

const NOW = 1_800_000_000;
const origin = parseName("example.org");

// A digest stands in for a signature: it is as quick as thousands of zones need, and the same every time.
const sign = (data) => hash("sha1", data, "buffer");
const verify = (data, signature) => equalBytes(sign(data), signature);
const dnskey = dnskeyRdata(257, 15, new Uint8Array(32));
const key = { algorithm: 15, keyTag: keyTag(dnskey), ksk: true, zsk: true, trusted: true, sign, verify };

const parameters = nsec3Parameters(1, Uint8Array.of(0xab));
const DENIALS = {
  NSEC: { kind: "nsec" },
  NSEC3: { kind: "nsec3", parameters, optOut: false },
  "NSEC3 with opt-out": { kind: "nsec3", parameters, optOut: true },
};

function signerOf(zone, previous, denial) {
  const set = (type, rdata) => [type, rdata && { type, ttl: 300, rdatas: [rdata] }];
  const apex = new Map([set(Type.DNSKEY, dnskey), set(Type.NSEC3PARAM, denial.parameters)]);
  const rules = { now: NOW, inception: NOW - 1, expiration: NOW + 100, keep: NOW, denial, denialTtl: 300, apex };
  return new NodeSigner(zone, previous, rules, [key]);
}

const seal = (zone, denial) => signApexSet(signerOf(zone, undefined, denial), Type.SOA, hashPage);
const signFromNothing = (zone, denial) =>
  seal(inOneGo(signWhole(signerOf(zone, undefined, denial), hashPage)).zone, denial);

function signChange(before, after, denial) {
  const signer = signerOf(after, before, denial);
  const zone = inOneGo(signNames(signer, fewChangedNames(before, after, Infinity), hashPage));
  return { zone: seal(zone, denial), made: signer.signatures.tally.made };
}

function edited(zone, edits) {
  const draft = new Draft(zone);
  for (const { adds, record } of edits) draft[adds ? "add" : "remove"](record);
  return draft.finish(hashPage);
}

function faultsAt(zone, nodes) {
  const check = new SignatureCheck(zone, NOW, () => verify);
  const unsigned = [...nodes.names, ...nodes.hashed].map((node) => check.faultAt(node));
  return [...chainFaults(zone, nodes, 1), ...unsigned].filter(Boolean).map(({ cause }) => cause);
}

// Few labels, so that cuts, glue, wildcards and empty non-terminals keep coming and going above each other.
const names = fc.array(fc.constantFrom("a", "b", "*"), { minLength: 1, maxLength: 3 }).map((all) => all.join("."));
const data = fc.constantFrom(
  "60 A 192.0.2.1",
  "90 A 192.0.2.2",
  "60 NS ns",
  "60 NS ns",
  "60 DS 1 8 99 AB",
  "60 DNAME x.",
);
const steps = fc.array(fc.array(fc.tuple(names, data), { minLength: 1, maxLength: 4 }), {
  minLength: 6,
  maxLength: 12,
});

/** Each name's set is removed if it is there and added if not. */
function toggles(plain, step) {
  return step.flatMap(([name, text]) => {
    const [record] = parseRecords(`${name} ${text}`, origin);
    const present = plain.rrset(record.owner, record.type)?.rdatas;
    return present?.map((rdata) => ({ adds: false, record: { ...record, rdata } })) ?? [{ adds: true, record }];
  });
}

test.each(Object.keys(DENIALS))("%s: signing change by change gives what signing from nothing does", async (kind) => {
  const denial = DENIALS[kind];
  const property = fc.property(steps, (all) => {
    let plain = zoneOf("");
    let signed = signFromNothing(plain, denial);
    // The second half takes away what the first put in.
    for (const step of [...all, ...all]) {
      const edits = toggles(plain, step);
      plain = edited(plain, edits);
      signed = signChange(signed, edited(signed, edits), denial).zone;
      const whole = signFromNothing(plain, denial);
      expect(linesOf(signed)).toEqual(linesOf(whole));
      const owners = (zone) => Array.from(zone.names, ({ name }) => formatName(name));
      expect(owners(signed)).toEqual(owners(whole));
      expect(faultsAt(signed, signed)).toEqual([]);
    }
  });
  await fc.assert(property, { seed: 4035, numRuns: 15 });
});

test.each(Object.keys(DENIALS))("%s: validating a damaged change agrees with validating the zone", async (kind) => {
  const denial = DENIALS[kind];
  const property = fc.property(steps, ([last, ...earlier]) => {
    const plain = earlier.reduce((zone, step) => edited(zone, toggles(zone, step)), zoneOf(""));
    const valid = signFromNothing(plain, denial);
    const { removed, added } = diffZones(valid, signFromNothing(edited(plain, toggles(plain, last)), denial));
    const edits = [
      ...removed.map((record) => ({ adds: false, record })),
      ...added.map((record) => ({ adds: true, record })),
    ];
    const owners = new Set(edits.map(({ record }) => formatName(record.owner)));
    const damaged = [
      ...edits.map((lost) => edits.filter((edit) => edit !== lost)),
      ...owners.values().map((lost) => edits.filter(({ record }) => formatName(record.owner) !== lost)),
    ];
    for (const zone of damaged.map((rest) => edited(valid, rest))) {
      const isValid = (nodes) => faultsAt(zone, nodes).length === 0;
      expect(isValid(nodesAtRisk(valid, zone, Infinity) ?? zone)).toBe(isValid(zone));
    }
  });
  await fc.assert(property, { seed: 5155, numRuns: 25 });
});

test.each(Object.keys(DENIALS))("%s: a new name signs its set, its link and the link before it", (kind) => {
  const denial = DENIALS[kind];
  const plain = zoneOf(Array.from({ length: 1100 }, (_, i) => `h${i} 60 A 192.0.2.1\n`).join(""));
  const edits = toggles(plain, [["h500x", "60 A 192.0.2.2"]]);
  const before = signFromNothing(plain, denial);
  const { zone, made } = signChange(before, edited(before, edits), denial);
  expect(made).toBe(3);
  expect(diffZones(zone, signFromNothing(edited(plain, edits), denial))).toEqual({ removed: [], added: [] });
});
