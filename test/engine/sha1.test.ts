import { hash } from "node:crypto";
import { expect, test } from "vitest";
import { toHex, viewOf } from "../../engine/bytes.ts";
import { SHA1_SLACK, sha1InPlace } from "../../engine/dnssec/sha1.ts";

test("SHA-1 agrees with OpenSSL at every length that NSEC3 can have", () => {
  for (let length = 0; length <= 510; length++) {
    const data = Uint8Array.from({ length: length + SHA1_SLACK }, (_, i) => i * 131 + length);
    const expected = hash("sha1", data.subarray(0, length));
    sha1InPlace(viewOf(data), length);
    expect(toHex(data.subarray(0, 20))).toBe(expected);
  }
});
