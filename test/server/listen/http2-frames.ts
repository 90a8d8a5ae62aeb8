// HTTP/2 frames, made and taken apart without the product's code.
import { FrameType, Http2Code } from "../../../gateway/server/listen/secure/http2/frames.ts";

export const hex = (text: string) => Buffer.from(text.replaceAll(" ", ""), "hex");

/** A payload that is text is in hexadecimal. */
export function frame(type: number, flags: number, stream: number, payload: string | Uint8Array = ""): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(9), typeof payload === "string" ? hex(payload) : payload]);
  bytes.writeUIntBE(bytes.length - 9, 0, 3);
  bytes.set([type, flags], 3);
  bytes.writeUInt32BE(stream, 5);
  return bytes;
}

/** The whole frames at the start of the bytes. */
export function framesIn(bytes: Uint8Array) {
  const frames: { type: number; flags: number; stream: number; payload: Buffer }[] = [];
  for (let rest = Buffer.from(bytes); rest.length >= 9 && rest.length >= 9 + rest.readUIntBE(0, 3); ) {
    const payload = rest.subarray(9, 9 + rest.readUIntBE(0, 3));
    frames.push({ type: rest[3], flags: rest[4], stream: rest.readUInt32BE(5), payload });
    rest = rest.subarray(9 + payload.length);
  }
  return frames;
}

const nameIn = (names: object, value: number) => Object.keys(names).find((name) => names[name] === value);

/** Such as "PING", "DATA 12" or "GOAWAY PROTOCOL_ERROR". */
export function describeFrame({ type, payload }): string {
  const name = nameIn(FrameType, type);
  if (name === "DATA") return `DATA ${payload.length}`;
  const hasCode = name === "GOAWAY" || name === "RST_STREAM";
  return hasCode ? `${name} ${nameIn(Http2Code, payload.readUInt32BE(payload.length - 4))}` : name;
}

/** For text of under 127 bytes. */
export const literal = (text: string) => Buffer.from([text.length, ...Buffer.from(text)]).toString("hex");
export const field = (name: string, value: string) => `00${literal(name)}${literal(value)}`;
export const get = (stream: number, path = "/1", more = "") =>
  frame(FrameType.HEADERS, 5, stream, `8287 04${literal(path)}${more}`);
/** Its body is still to come. */
export const post = (stream: number, path = "/dns-query", more = field("content-type", "application/dns-message")) =>
  frame(FrameType.HEADERS, 4, stream, `8387 04${literal(path)}${more}`);

export const OPENING = Buffer.concat([
  Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"),
  frame(FrameType.SETTINGS, 0, 0),
]);

/** The frames for the first `count` streams. */
export const each = (count: number, make: (stream: number) => Buffer[]) =>
  Array.from({ length: count }, (_, i) => make(2 * i + 1)).flat();
