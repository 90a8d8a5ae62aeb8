import * as fc from "fast-check";
import { expect, test } from "vitest";
import { concatBytes } from "../../../engine/bytes.ts";
import { FrameReader, frame } from "../../../engine/wire/stream.ts";

test("messages come out whole wherever the stream is cut", async () => {
  const messages = fc.array(fc.uint8Array({ maxLength: 600, size: "max" }), { maxLength: 6 });
  const chunkSizes = fc.array(fc.oneof(fc.constant(1), fc.integer({ min: 1, max: 900 })), { minLength: 1 });
  const property = fc.property(messages, chunkSizes, (sent, sizes) => {
    const stream = concatBytes(sent.map(frame));
    const reader = new FrameReader();
    const received = [];
    for (let at = 0, i = 0; at < stream.length; at += sizes[i++ % sizes.length]) {
      received.push(...reader.push(stream.subarray(at, at + sizes[i % sizes.length])));
    }
    expect(received).toEqual(sent);
    expect(reader.partial).toBe(false);
  });
  await fc.assert(property, { seed: 7766 });
});

test("a message is partial from its first length byte to its last byte", () => {
  const reader = new FrameReader();
  const steps = [0, 2, 7, 8, 0, 0].map((byte) => [reader.push(Uint8Array.of(byte)).length, reader.partial]);
  expect(steps.join(" ")).toBe("0,true 0,true 0,true 1,false 0,true 1,false");
});

test("the largest message has a frame, and a larger one has none", () => {
  expect(new FrameReader().push(frame(new Uint8Array(65535)))[0]).toHaveLength(65535);
  expect(() => frame(new Uint8Array(65536))).toThrow("65536 bytes");
});
