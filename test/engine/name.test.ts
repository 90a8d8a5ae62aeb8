import { expect, test } from "vitest";
import { formatAddress, inRange, parseAddress, parsePeerAddress, subnetOf } from "../../engine/address.ts";
import { formatName, isAtOrBelow, isBelow, parseName } from "../../engine/name.ts";
import { isLaterSerial } from "../../engine/serial.ts";

test.each([
  ["www", "www.example.org."],
  ["WwW.net.", "WwW.net."],
  ["@", "example.org."],
  ["john\\.doe", "john\\.doe.example.org."],
  ["\\200\\000a\\ b.", "\\200\\000a\\032b."],
  ["Bücher", "xn--bcher-kva.example.org."],
])("%s reads as %s", (text, printed) => {
  expect(formatName(parseName(text, parseName("example.org")))).toBe(printed);
});

test.each([
  ["a..b", "empty label"],
  ["", "is empty"],
  ["a\\256", "bad escape"],
  ["a\\12", "bad escape"],
  ["a\\", "bad escape"],
  ["x".repeat(64), "over 63 bytes"],
  ["abc.".repeat(64), "over 255 bytes"],
])("name %s is refused", (text, cause) => {
  expect(() => parseName(text)).toThrow(cause);
});

test("ancestry follows labels, not bytes, and ignores case", () => {
  expect(isBelow(parseName("a.Example.org"), parseName("example.ORG"))).toBe(true);
  expect(isBelow(parseName("org"), parseName("org"))).toBe(false);
  expect(isAtOrBelow(parseName("a\\003org"), parseName("org"))).toBe(false);
});

test.each([
  "192.0.2.1",
  "::",
  "::1",
  "2001:db8::",
  "1:0:0:2::3",
  "1::2:0:0:3:4",
  "1:0:2:3:4:5:6:7",
  "::3:4:5:6:7:8",
  "0:2:3:4:5:6::",
  "0:2:3:4:5:6:7:0",
  "::ffff:1.2.3.4",
])("address %s survives a round trip", (text) => expect(formatAddress(parseAddress(text))).toBe(text));

test.each(["1.2.3", "1.2.3.256", "01.2.3.4", ":::", "1::2::3", "1:2:3:4:5:6:7", "::1.2.3", "12345::"])(
  "address %s is refused",
  (text) => expect(parseAddress(text)).toBeUndefined(),
);

test("an IPv4 peer seen through an IPv6 socket is in IPv4 subnets", () => {
  const subnet = subnetOf(parseAddress("192.0.2.77"), 26);
  expect(inRange(parsePeerAddress("::ffff:192.0.2.127"), subnet)).toBe(true);
  expect(inRange(parsePeerAddress("192.0.2.128"), subnet)).toBe(false);
});

test("serials wrap", () => {
  expect(isLaterSerial(0, 2 ** 32 - 1)).toBe(true);
  expect(isLaterSerial(2 ** 32 - 1, 0)).toBe(false);
  expect(isLaterSerial(5, 5)).toBe(false);
});
