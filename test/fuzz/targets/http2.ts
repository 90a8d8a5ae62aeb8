// What a DoH client sends after the HTTP/2 preface, through the framing and the routes.
import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { setImmediate } from "node:timers/promises";
import { DohServer } from "../../../gateway/server/listen/secure/doh-server.ts";
import { FrameType } from "../../../gateway/server/listen/secure/http2/frames.ts";
import { FieldDecoder } from "../../../gateway/server/listen/secure/http2/hpack.ts";
import {
  describeFrame,
  field,
  frame,
  framesIn,
  get,
  literal,
  OPENING,
  post,
} from "../../server/listen/http2-frames.ts";
import { FakeClock } from "../../support/clock.ts";
import { encodeQuery } from "../../support/dns-client.ts";
import { mutateBytes, overwriteBytes } from "../mutate/bytes.ts";
import { mutateList } from "../mutate/random.ts";
import { refused } from "../target.ts";

const { DATA, HEADERS, PRIORITY, RST_STREAM, SETTINGS, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION } = FrameType;
const END_STREAM = 1;
const query = encodeQuery("example.org", { id: 0 });
const asking = `/dns-query?dns=${query.toString("base64url")}`;
const sized = field("content-type", "application/dns-message") + field("content-length", `${query.length}`);

const SEEDS = [
  [get(1, asking), get(3, asking, `53${literal("*/*")}`), get(5, asking, "be")],
  [post(1, "/dns-query", sized), frame(DATA, 1, 1, query), frame(PING, 0, 0, "00".repeat(8))],
  [post(1), frame(DATA, 8, 1, Uint8Array.of(1, ...query, 0)), frame(HEADERS, 5, 1, field("a", "b"))],
  [frame(HEADERS, 0x21, 1, "0000000010 8287"), frame(CONTINUATION, 4, 1, `04${literal(asking)}`)],
  [
    frame(SETTINGS, 0, 0, "0004 00000005 0001 00000000"),
    get(1, asking),
    frame(WINDOW_UPDATE, 0, 1, "00000009"),
    frame(SETTINGS, 0, 0, "0004 00000100"),
  ],
  [
    post(1),
    frame(PRIORITY, 0, 1, "0000000010"),
    frame(RST_STREAM, 0, 1, "00000008"),
    post(3, "/other"),
    frame(DATA, 1, 3, query),
  ],
  [
    get(1, "/resolve?name=example.org&type=MX&do=1"),
    get(3, "/", `01${literal("dns.test:443")}`),
    frame(WINDOW_UPDATE, 0, 0, "00001000"),
  ],
];

const errors: string[] = [];
const context = {
  clock: new FakeClock(0),
  config: { server: { "tcp-idle-timeout": 10 } },
  log: { throttled: (_severity, _about, text) => errors.push(text) },
  snapshots: { current: {} },
  // The query target has the real one.
  dispatcher: { dispatch: (message) => (message.length === query.length ? query.with(2, 0x80) : undefined) },
};
const clients = { admit: (_socket, _transport, connect) => connect({}), seats: { touch() {}, setIdle() {} } };
const server = new DohServer(context, clients, 1);

/** The frames that come back, when the input arrives in pieces of `size` bytes. */
async function exchange(input: Uint8Array, size: number) {
  const written: Buffer[] = [];
  const nothing = () => {};
  const socket = Object.assign(new EventEmitter(), {
    alpnProtocol: "h2",
    writable: true,
    write: (bytes) => written.push(bytes),
    resume: nothing,
    pause: nothing,
    destroy: nothing,
  });
  server.accept(socket);
  socket.emit("data", OPENING);
  for (let at = 0; at < input.length; at += size) socket.emit("data", input.subarray(at, at + size));
  await setImmediate();
  socket.emit("close");
  assert.deepEqual(errors.splice(0), []);
  const bytes = Buffer.concat(written);
  const frames = framesIn(bytes);
  assert.equal(
    frames.reduce((sum, { payload }) => sum + 9 + payload.length, 0),
    bytes.length,
    "a frame is cut off",
  );
  return frames;
}

/** Gives each reply's status. A stream has one block of fields, then as much data as that says, and nothing after its end. */
function checkReplies(frames: ReturnType<typeof framesIn>): string[] {
  const decoder = new FieldDecoder();
  const [left, ended, statuses] = [new Map<number, number>(), new Set<number>(), []];
  for (const { type, flags, stream, payload } of frames) {
    assert(payload.length <= 16_384, "a frame is too large");
    if (type === RST_STREAM) ended.add(stream);
    if (type !== HEADERS && type !== DATA) continue;
    assert(stream % 2 === 1 && !ended.has(stream), "a reply is on a closed stream");
    assert.equal(left.has(stream), type === DATA, "a reply is out of order");
    if (type === HEADERS) {
      const fields = new Map();
      decoder.decode(payload, { take: (name, value) => fields.set(name, value) });
      statuses.push(fields.get(":status"));
      left.set(stream, Number(fields.get("content-length")));
    } else {
      left.set(stream, left.get(stream) - payload.length);
      assert.equal(left.get(stream) === 0, flags === END_STREAM, "a body is not as long as it was said to be");
    }
    if (flags & END_STREAM) ended.add(stream);
  }
  return statuses;
}

async function run(input: Uint8Array): Promise<string> {
  const frames = await exchange(input, input.length);
  const statuses = checkReplies(frames);
  assert(!statuses.includes("500"), "a request failed");
  assert.deepEqual(await exchange(input, 7 + (input.length >> 6)), frames, "it matters how the bytes arrive");
  const kinds = new Set(frames.map((one) => (one.type === DATA ? "DATA" : describeFrame(one))));
  const outcome = [...kinds, ...new Set(statuses)].join();
  return frames.some(({ type }) => type === GOAWAY) ? refused(outcome) : outcome;
}

/** With right lengths, which plain mutation seldom leaves. */
function mutate(input, random, other): Uint8Array {
  const change = (one) =>
    random.pick([
      () => ({ ...one, type: random.below(11) }),
      () => ({ ...one, flags: one.flags ^ (1 << random.below(6)) }),
      () => ({ ...one, stream: random.oneIn(4) ? random.below(4) : 2 * random.size(8) + 1 }),
      () => ({ ...one, payload: mutateBytes(one.payload, random, other) }),
      () => ({ ...one, payload: overwriteBytes(one.payload, random, other) }),
    ])();
  const frames = mutateList(framesIn(input), random, framesIn(other), change);
  return Buffer.concat(frames.map(({ type, flags, stream, payload }) => frame(type, flags, stream, payload)));
}

export const prepare = () => ({ seeds: SEEDS.map((frames) => Buffer.concat(frames)), mutate, run });
