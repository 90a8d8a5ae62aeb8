import * as fc from "fast-check";
import { expect, test } from "vitest";
import { viewOf } from "../../../engine/bytes.ts";
import { Packet, readFrame } from "../../../gateway/server/listen/xdp/read-frame.ts";
import { readSegment, TcpFlag } from "../../../gateway/server/listen/xdp/tcp/segment.ts";
import { type TcpLimits, TcpStack } from "../../../gateway/server/listen/xdp/tcp/stack.ts";
import { load } from "../../platform/config/loading.ts";
import { heldMegabytes } from "../../support/memory.ts";
import { framed } from "../../support/transports.ts";
import { collectingWriter, frameOf, partsOf } from "./frames.ts";

const { ACK, FIN, PSH, RST, SYN } = TcpFlag;
const LIMITS = {
  clients: 1000,
  inputBytes: 1e6,
  outputBytes: 1e6,
  resendSeconds: 5,
  closeSeconds: 10,
  resetSeconds: 20,
};
/** The reply to it has this many bytes with its length. */
const askFor = (bytes: number) => framed(Buffer.of((bytes - 2) >> 8, bytes - 2));

function serve(limits: Partial<TcpLimits> = {}) {
  const { writer, sent } = collectingWriter();
  const asked = [];
  const dispatch = (message) => new Uint8Array(asked[asked.push((message[0] << 8) | message[1]) - 1]);
  let now = 1000;
  const stack = new TcpStack(writer, { dispatch }, () => now, { ...LIMITS, ...limits });
  const packet = new Packet();
  const replies = () =>
    sent
      .splice(0)
      .map(partsOf)
      .map(({ tcp, payload, toPort }) => ({ ...tcp, toPort, bytes: payload.length }));
  const deliver = (frame: Buffer) => {
    readFrame(viewOf(frame), 0, frame.length, packet);
    stack.take(packet, readSegment(viewOf(frame), packet, frame.subarray(packet.payloadAt, packet.end)));
  };
  /** After the SYN. Numbers count from each side's first byte, and the client's soon wrap. */
  const connect = (port = 4000, options = [2, 4, 5, 180]) => {
    const ours = 2 ** 32 - 2;
    deliver(frameOf({ port, tcp: { sequence: ours - 1, flags: SYN, options } }));
    const theirs = replies()[0].sequence + 1;
    return (at: number, acknowledged: number, payload = Buffer.alloc(0), { flags = ACK, window = 65535 } = {}) => {
      deliver(
        frameOf({ port, payload, tcp: { sequence: ours + at, acknowledgment: theirs + acknowledged, flags, window } }),
      );
      return replies().map((reply) => ({ ...reply, at: (reply.sequence - theirs) | 0 }));
    };
  };
  const wait = (seconds: number) => {
    now += seconds;
    stack.checkTimes();
    return replies();
  };
  return { stack, asked, sent, deliver, connect, wait };
}

test("a flood of SYNs is answered, and nothing is kept", async () => {
  const { stack, sent, deliver } = serve();
  const frames = Array.from({ length: 500 }, (_, i) => frameOf({ port: 1 + i, tcp: { sequence: i, flags: SYN } }));
  const before = await heldMegabytes();
  for (let round = 0; round < 100; round++) {
    frames.forEach(deliver);
    expect(sent.splice(0)).toHaveLength(500);
  }
  expect([stack.isIdle, (await heldMegabytes()) - before < 1]).toEqual([true, true]);
});

test("only the right cookie opens a connection, and only for two minutes", () => {
  const { connect, wait, asked } = serve();
  expect(connect()(0, 1e6, askFor(20))).toMatchObject([{ flags: RST }]);
  const late = connect();
  wait(128);
  expect(late(0, 0, askFor(20))).toMatchObject([{ flags: RST }]);
  expect(asked).toEqual([]);
});

test("bytes that overtake the first ones are neither read nor a reason to reset", () => {
  const { connect, asked } = serve();
  const send = connect();
  expect(send(4, 0, askFor(30))).toEqual([]);
  send(0, 0, askFor(20).subarray(0, 3));
  expect(send(4, 0, askFor(30))).toMatchObject([{ flags: ACK, bytes: 0 }]);
  expect(send(0, 0, Buffer.concat([askFor(20), askFor(30)]))).toMatchObject([{ at: 0, bytes: 50 }]);
  expect(asked).toEqual([18, 28]);
});

test("a request that comes again is not acted on again, even after the close", () => {
  const { stack, connect, asked } = serve();
  const send = connect();
  for (const _ of [1, 2]) expect(send(0, 0, askFor(20))).toMatchObject([{ at: 0, bytes: 20 }]);
  expect(send(4, 20, undefined, { flags: ACK | FIN })).toMatchObject([{ at: 20, flags: ACK | PSH | FIN }]);
  send(5, 21);
  expect(send(0, 0, askFor(20))).toMatchObject([{ flags: RST }]);
  expect([asked.length, stack.isIdle]).toEqual([1, true]);
});

test("replies keep to the client's segment size and window, and a shut window is probed", () => {
  const { connect, wait } = serve();
  const sizes = (segments) => segments.map(({ bytes }) => bytes);
  expect(sizes(connect(1, [])(0, 0, askFor(600)))).toEqual([536, 64]);
  const send = connect(2, [1, 3, 3, 7, 2, 4, 5, 180]);
  expect(sizes(send(0, 0, askFor(3000), { window: 2000 }))).toEqual([1220, 780]);
  expect(send(4, 2000, undefined, { window: 0 })).toEqual([]);
  expect(sizes(wait(5))).toEqual([536, 1]);
  expect(sizes(send(4, 2001))).toEqual([999]);
});

test("a client that does not read is not read from", () => {
  const { connect, asked } = serve();
  const send = connect();
  const requests = Buffer.concat(Array(250).fill(askFor(1000)));
  const windows = Array.from({ length: 140 }, (_, i) => send(1000 * i, 0, requests, { window: 0 })[0].window);
  expect([asked.length, windows[0], windows.at(-1)]).toEqual([66, 65535, 0]);
});

test("a reply is sent again, and a silent connection is closed and then reset", () => {
  const { stack, connect, wait } = serve();
  const send = connect();
  send(0, 0, askFor(20));
  expect([wait(4), wait(1)]).toMatchObject([[], [{ bytes: 20 }]]);
  send(4, 20);
  expect([wait(9), wait(1), wait(10)]).toMatchObject([[], [{ flags: ACK | PSH | FIN }], [{ flags: ACK | RST }]]);
  expect(stack.isIdle).toBe(true);
});

test("only an exact reset ends a connection", () => {
  const { stack, connect } = serve();
  const send = connect();
  send(0, 0);
  expect(send(1e6, 0, undefined, { flags: RST })).toEqual([]);
  for (const flags of [RST, SYN]) expect(send(9, 0, undefined, { flags })).toMatchObject([{ flags: ACK }]);
  expect(stack.isIdle).toBe(false);
  send(0, 0, undefined, { flags: RST });
  expect(stack.isIdle).toBe(true);
});

test.each([
  ["clients", { clients: 3 }, Buffer.alloc(0), 1],
  ["unfinished requests", { inputBytes: 2500 }, Buffer.alloc(1000, 255), 2],
  ["unacknowledged replies", { outputBytes: 2500 }, askFor(1000), 2],
])("past the limit on %s, the longest unused that holds some is reset", (_, limits, payload, victim) => {
  const { connect } = serve(limits);
  connect(1)(0, 0);
  const resets = [2, 3, 4].flatMap((port) => connect(port)(0, 0, payload)).filter(({ flags }) => flags & RST);
  expect(resets.map(({ toPort }) => toPort)).toEqual([victim]);
});

test("whatever a connected client sends, all that goes back is well formed, and its end comes", async () => {
  const near = fc.integer({ min: -3, max: 40 });
  const flags = fc.oneof(fc.constant(ACK), fc.constant(ACK), fc.constant(ACK | FIN), fc.nat(255));
  const payload = fc.uint8Array({ max: 3 }).map((bytes) => Buffer.from(bytes));
  const segment = fc.tuple(near, near, payload, fc.record({ flags, window: fc.nat(30) }));
  await fc.assert(
    fc.property(fc.array(segment, { maxLength: 60, size: "max" }), (segments) => {
      const { stack, connect, wait } = serve();
      const send = connect();
      send(0, 0, askFor(20));
      for (const parts of segments) for (const { bytes } of send(...parts)) expect(bytes).toBeLessThanOrEqual(1220);
      wait(20);
      expect(stack.isIdle).toBe(true);
    }),
  );
});

test("with route-check, a warning says that TCP stays with the kernel", () => {
  const { warnings } = load("xdp:\n    tcp: on\n    route-check: on\n");
  expect(warnings).toEqual([expect.stringContaining("with route-check, TCP is served through sockets")]);
});
