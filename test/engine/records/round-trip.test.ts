import * as fc from "fast-check";
import { expect, test } from "vitest";
import { parseAddress } from "../../../engine/address.ts";
import { fromHex, toHex } from "../../../engine/bytes.ts";
import { ROOT } from "../../../engine/name.ts";
import { unlessInvalid } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import { checkRdata, formatRdata } from "../../../engine/records/rdata.ts";
import { parseType } from "../../../engine/records/types.ts";
import { parseRdata } from "../../../engine/zonefile/reader.ts";
import { SAMPLES } from "./samples.ts";

const runs = { seed: 1035, numRuns: 150 };

/** The original with a few items replaced, inserted or removed: near enough to valid to reach every branch. */
function variantsOf(original, item) {
  const edit = fc.tuple(fc.nat(original.length), fc.nat(1), fc.array(item, { maxLength: 1 }));
  return fc
    .array(edit, { maxLength: 3 })
    .map((edits) => edits.reduce((items, [at, remove, add]) => items.toSpliced(at, remove, ...add), [...original]));
}

function expectRoundTrip(type, rdata) {
  const text = formatRdata(type, rdata);
  expect(text).toMatch(/^[ -~]*$/);
  expect(toHex(parseRdata(type, text, ROOT)), text).toBe(toHex(rdata));
}

test.each(SAMPLES)("any valid wire form of %s survives printing", async (name, _text, wire) => {
  const type = parseType(name);
  const property = fc.property(variantsOf(fromHex(wire), fc.nat(255)), (bytes) => {
    const rdata = Uint8Array.from(bytes);
    fc.pre(unlessInvalid(() => checkRdata(type, rdata) ?? true) === true);
    expectRoundTrip(type, rdata);
  });
  await fc.assert(property, runs);
});

test.each(SAMPLES)("any accepted text of %s is valid on the wire and survives printing", async (name, text) => {
  const type = parseType(name);
  const property = fc.property(variantsOf(text, fc.constantFrom(...'0123456789aFz \\".,:=-/@é;(')), (characters) => {
    const rdata = unlessInvalid(() => parseRdata(type, characters.join(""), ROOT));
    fc.pre(rdata !== undefined);
    checkRdata(type, rdata);
    expectRoundTrip(type, rdata);
  });
  await fc.assert(property, runs);
});

test("addresses in zone files read as they do everywhere else", async () => {
  const nearAddresses = fc
    .oneof(fc.ipV4(), fc.ipV6())
    .chain((address) => variantsOf(address, fc.constantFrom(..."019af:.")));
  const property = fc.property(nearAddresses, (characters) => {
    const text = characters.join("");
    const type = text.includes(":") ? Type.AAAA : Type.A;
    expect(unlessInvalid(() => parseRdata(type, text, ROOT))).toEqual(parseAddress(text));
  });
  await fc.assert(property, { ...runs, numRuns: 3000 });
});
