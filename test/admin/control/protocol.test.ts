import * as fc from "fast-check";
import { expect, test } from "vitest";
import { encodeUnit, UnitDecoder } from "../../../gateway/admin/control/protocol.ts";
import { Refusal } from "../../../gateway/platform/refusal.ts";

const decode = (...chunks) => {
  const decoder = new UnitDecoder();
  return chunks.flatMap((chunk) => [...decoder.push(Uint8Array.from(chunk))]);
};

test("a unit is a type byte and items of code, length and text", () => {
  const bytes = encodeUnit({ kind: "data", command: "stop", flags: "", filter: "é" });
  expect(Buffer.from(bytes).toString("hex")).toBe("01" + "10000473746f70" + "110000" + "1b0002c3a9");
});

test("units survive being cut anywhere", async () => {
  const text = fc.string({ unit: "binary" });
  const unit = fc.record(
    { kind: fc.constantFrom("data", "extra"), command: text, zone: text, filter: text },
    { requiredKeys: ["kind"] },
  );
  await fc.assert(
    fc.property(fc.array(unit), fc.integer({ min: 1, max: 40 }), (given, size) => {
      const units = [...given, { kind: "block" }, { kind: "end" }];
      const bytes = Buffer.concat(units.map(encodeUnit));
      const chunks = Array.from({ length: bytes.length / size + 1 }, (_, i) =>
        bytes.subarray(i * size, (i + 1) * size),
      );
      expect(decode(...chunks)).toEqual(units);
    }),
  );
});

test("any bytes give the same units or the same refusal, whole or one by one", async () => {
  const outcome = (chunks) => {
    try {
      return decode(...chunks);
    } catch (error) {
      expect(error).toBeInstanceOf(Refusal);
      return error.message;
    }
  };
  const likely = fc.oneof(fc.integer({ min: 0, max: 3 }), fc.constantFrom(0, 1, 16, 17, 27, 28, 200));
  await fc.assert(
    fc.property(fc.array(likely, { maxLength: 30 }), (bytes) => {
      expect(outcome(bytes.map((byte) => [byte]))).toEqual(outcome([bytes]));
    }),
    { numRuns: 500 },
  );
});

test.each([
  ["an unknown type", [4]],
  ["an unknown item", [1, 28, 0, 0]],
  ["an item outside a unit", [3, 16, 0, 0]],
  ["an item given twice", [1, 16, 0, 0, 16, 0, 0]],
])("%s is refused", (_, bytes) => {
  expect(() => decode(bytes)).toThrow("out of place");
});

test("text that is not UTF-8 arrives as escapes", () => {
  expect(decode([1, 26, 0, 4, ...Buffer.from("café", "latin1"), 3])[0].data).toBe("caf\\233");
});

test("an item holds 65,535 bytes and no more", () => {
  expect(decode(encodeUnit({ kind: "data", data: "x".repeat(65_535) }), [3])[0].data).toHaveLength(65_535);
  expect(() => encodeUnit({ kind: "data", data: "é".repeat(32_768) })).toThrow("65536 bytes");
});
