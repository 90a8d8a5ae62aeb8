import { once } from "node:events";
import { connect, constants } from "node:http2";
import { type AddressInfo, createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import * as fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { SocketCarrier } from "../../../gateway/server/listen/carrier.ts";
import { FrameType } from "../../../gateway/server/listen/secure/http2/frames.ts";
import { FieldDecoder } from "../../../gateway/server/listen/secure/http2/hpack.ts";
import { Http2Session } from "../../../gateway/server/listen/secure/http2/session.ts";
import { FakeClock } from "../../support/clock.ts";
import { describeFrame, each, field, frame, framesIn, get, hex, literal, OPENING, post } from "./http2-frames.ts";

const clock = new FakeClock(0);

/** Replies to /wait never, to a number with that many bytes, and to anything else with its Accept field and body. */
function echoing(carrier): Http2Session {
  const session = new Http2Session(carrier, clock, { bytesLeft: Infinity }, (stream) => {
    const reply = (body: Uint8Array) => session.respond(stream, { status: 200, headers: { "x-own": "yes" }, body });
    const size = Number(stream.path?.slice(1));
    if (size > 0) return reply(Buffer.alloc(size, "x"));
    if (stream.path === "/wait") return;
    const chunks = [Buffer.from(stream.fields.accept ?? "", "latin1")];
    if (stream.hasEnded) return reply(chunks[0]);
    stream.on("data", (chunk) => chunks.push(Buffer.from(chunk))).on("end", () => reply(Buffer.concat(chunks)));
  });
  return session;
}

describe("fields", () => {
  const decoded = (decoder: FieldDecoder, block: string) => {
    const fields = [];
    decoder.decode(hex(block), { take: (name, value) => fields.push(`${name} ${value}`) });
    return fields.join(", ");
  };

  test("the requests of RFC 7541 C.4", () => {
    const decoder = new FieldDecoder();
    const first = ":method GET, :scheme http, :path /, :authority www.example.com";
    expect(decoded(decoder, "8286 8441 8cf1 e3c2 e5f2 3a6b a0ab 90f4 ff")).toBe(first);
    expect(decoded(decoder, "8286 84be 5886 a8eb 1064 9cbf")).toBe(`${first}, cache-control no-cache`);
    expect(decoded(decoder, "8287 85bf 4088 25a8 49e9 5ba9 7d7f 8925 a849 e95b b8e8 b4bf")).toBe(
      ":method GET, :scheme https, :path /index.html, :authority www.example.com, custom-key custom-value",
    );
  });

  test.each([
    ["80", "no field 0"],
    ["be", "no field 62"],
    ["20 41 01 61 be", "no field 62"],
    ["3f e2 1f", "larger than allowed"],
    ["82 20", "inside a block"],
    ["41 05 61", "cut off"],
    ["ff ff ff ff ff 01", "too large"],
    ["41 81 18", "wrong padding"],
    ["41 82 1f ff", "wrong padding"],
    ["41 84 ff ff ff ff", "end-of-string"],
  ])("%s is refused: %s", (block, cause) => {
    expect(() => decoded(new FieldDecoder(), block)).toThrow(cause);
  });
});

describe("with nghttp2 as the client", () => {
  async function client(options = {}) {
    const server = createServer((socket) => echoing(new SocketCarrier(socket))).listen(0, "127.0.0.1");
    await once(server, "listening");
    const session = connect(`http://127.0.0.1:${(server.address() as AddressInfo).port}`, options);
    onTestFinished(() => void [session.destroy(), server.close()]);
    return session;
  }

  test("every byte that a field may hold comes through Huffman's code, as the table fills and empties", async () => {
    const session = await client();
    for (let byte = 0x21; byte <= 0xff; byte++) {
      // The filling makes the code shorter than the text, so that it is used.
      const accept = `${"0".repeat(40)}${String.fromCharCode(byte === 0x7f ? 0x20 : byte)}1`;
      for (const _ of ["new", "from the table"]) {
        expect((await buffer(session.request({ ":path": "/", accept }))).toString("latin1")).toBe(accept);
      }
    }
  });

  test("large bodies pass both ways, through small windows, with padding, trailers and no table", async () => {
    const settings = { initialWindowSize: 1000, headerTableSize: 0 };
    const session = await client({ settings, paddingStrategy: constants.PADDING_STRATEGY_MAX });
    const bodies = Array.from({ length: 4 }, (_, i) => Buffer.alloc(70_000, `${i}abcdef`));
    const replies = bodies.map(async (body) => {
      const stream = session.request({ ":method": "POST", ":path": "/" }, { waitForTrailers: true });
      stream.on("wantTrailers", () => stream.sendTrailers({ last: "word" })).end(body);
      const [fields] = await once(stream, "response");
      expect(fields).toMatchObject({
        "x-own": "yes",
        "content-length": "70000",
        date: "Thu, 01 Jan 1970 00:00:00 GMT",
      });
      return (await buffer(stream)).equals(body);
    });
    expect(await Promise.all(replies)).toEqual([true, true, true, true]);
  });
});

describe("frame by frame", () => {
  const { DATA, HEADERS, RST_STREAM, SETTINGS, PING, WINDOW_UPDATE, CONTINUATION, PUSH_PROMISE } = FrameType;

  /** `send` gives the frames that came back. */
  function open() {
    const sent: string[] = [];
    const carrier = {
      ...{ writable: true, isFull: false, isReading: true, start() {}, close() {} },
      setReading: (isWanted: boolean) => Object.assign(carrier, { isReading: isWanted }),
      write: (written: Uint8Array) => sent.push(...framesIn(written).map(describeFrame)),
    };
    const session = echoing(carrier);
    const send = (...frames: Uint8Array[]) => {
      session.received(Buffer.concat(frames));
      return sent.splice(0);
    };
    send(OPENING);
    return { send, carrier };
  }

  test("a request may come a byte at a time, and in several frames", () => {
    const { send } = open();
    const bytes = Buffer.concat([frame(HEADERS, 1, 1, "8287 04"), frame(CONTINUATION, 4, 1, literal("/3"))]);
    expect([...bytes].flatMap((byte) => send(Uint8Array.of(byte)))).toEqual(["HEADERS", "DATA 3"]);
  });

  test.each([
    ["PROTOCOL_ERROR", "an even stream", [get(2)]],
    ["PROTOCOL_ERROR", "a stream that is opened twice", [get(3), get(1)]],
    ["PROTOCOL_ERROR", "data on a stream that was never opened", [frame(DATA, 0, 1, "00")]],
    ["PROTOCOL_ERROR", "an interrupted block", [frame(HEADERS, 0, 1, "82"), frame(PING, 0, 0, "00".repeat(8))]],
    ["PROTOCOL_ERROR", "a continuation of nothing", [frame(CONTINUATION, 4, 1)]],
    ["PROTOCOL_ERROR", "too much padding", [frame(HEADERS, 0xc, 1, "02 82")]],
    ["PROTOCOL_ERROR", "a push", [frame(PUSH_PROMISE, 4, 1, "00000002")]],
    ["FRAME_SIZE_ERROR", "a frame of over 16 KiB", [frame(DATA, 0, 1, "00".repeat(16_385))]],
    ["FLOW_CONTROL_ERROR", "a window of over 2 GiB", [frame(WINDOW_UPDATE, 0, 0, "7fffffff")]],
    ["COMPRESSION_ERROR", "an unknown index", [frame(HEADERS, 5, 1, "be")]],
    ["ENHANCE_YOUR_CALM", "an endless block", [frame(HEADERS, 0, 1), ...Array(16).fill(frame(CONTINUATION, 0, 1))]],
    ["ENHANCE_YOUR_CALM", "1,001 resets", each(1001, (id) => [get(id, "/wait"), frame(RST_STREAM, 0, id, "00000008")])],
  ])("%s ends the connection for %s", (code, _, frames) => {
    const { send } = open();
    expect(send(...frames).at(-1)).toBe(`GOAWAY ${code}`);
    expect(send(get(9999))).toEqual([]);
  });

  test.each([
    ["PROTOCOL_ERROR", "no path", [frame(HEADERS, 5, 1, "8287")]],
    ["PROTOCOL_ERROR", "two methods", [get(1, "/1", "83")]],
    ["PROTOCOL_ERROR", "a capital letter", [get(1, "/1", field("Name", "x"))]],
    ["PROTOCOL_ERROR", "a line break", [get(1, "/1", field("name", "x\r\ny"))]],
    ["PROTOCOL_ERROR", "a field of HTTP/1.1", [get(1, "/1", field("connection", "close"))]],
    ["PROTOCOL_ERROR", "a missing body", [get(1, "/1", field("content-length", "1"))]],
    ["STREAM_CLOSED", "data after the end", [get(1, "/wait"), frame(DATA, 0, 1, "00")]],
    ["ENHANCE_YOUR_CALM", "over 16 KiB of fields", [get(1, "/1", "90".repeat(300))]],
  ])("%s ends only the request for %s", (code, _, frames) => {
    expect(open().send(...frames, get(3))).toEqual([`RST_STREAM ${code}`, "HEADERS", "DATA 1"]);
  });

  test("a request past 100 unfinished ones is refused, until one is reset", () => {
    const { send } = open();
    expect(send(...each(101, (id) => [get(id, "/wait")]))).toEqual(["RST_STREAM REFUSED_STREAM"]);
    expect(send(frame(RST_STREAM, 0, 1, "00000008"), get(999))).toEqual(["HEADERS", "DATA 1"]);
  });

  test("a request that is answered early is read to its end, and keeps its place until then", () => {
    const { send } = open();
    expect(send(...each(100, (id) => [post(id, "/1")]))).toEqual(Array(100).fill(["HEADERS", "DATA 1"]).flat());
    expect(send(get(201))).toEqual(["RST_STREAM REFUSED_STREAM"]);
    expect(send(...Array(2).fill(frame(DATA, 0, 1, "00".repeat(16_384))))).toEqual(["WINDOW_UPDATE", "WINDOW_UPDATE"]);
    expect(send(frame(DATA, 1, 1), get(203))).toEqual(["HEADERS", "DATA 1"]);
  });

  test("replies wait for room in the client's windows, up to 2 MiB of them", () => {
    const { send } = open();
    send(frame(SETTINGS, 0, 0, "0004 00000000"));
    expect(send(...each(34, (id) => [get(id, "/65000")]))).toEqual([
      ...Array(33).fill("HEADERS"),
      "RST_STREAM ENHANCE_YOUR_CALM",
    ]);
    expect(send(frame(WINDOW_UPDATE, 0, 3, "00004005"))).toEqual(["DATA 16384", "DATA 5"]);
  });

  test("a client that does not read is not read", () => {
    const { send, carrier } = open();
    carrier.isFull = true;
    expect([send(frame(PING, 0, 0, "00".repeat(8))), carrier.isReading]).toEqual([[], false]);
    carrier.isFull = false;
    expect([send(), carrier.isReading]).toEqual([["PING"], true]);
  });

  test("mangled frames either end the connection or leave it answering", async () => {
    const posted = [
      frame(HEADERS, 0x24, 3, `0000000010 8387 84 40${literal("a")} 811f`),
      frame(DATA, 9, 3, "01 61 00"),
    ];
    const whole = [
      get(1, "/9"),
      ...posted,
      frame(SETTINGS, 0, 0, "0001 00000100"),
      frame(RST_STREAM, 0, 1, "00000008"),
    ];
    // The lengths are left alone: a longer one only makes it wait.
    const change = fc.tuple(fc.nat(whole.length - 1), fc.nat(), fc.nat(255));
    const holds = (changes: [number, number, number][]) => {
      const frames = whole.map((bytes) => Buffer.from(bytes));
      for (const [which, at, byte] of changes) frames[which][3 + (at % (frames[which].length - 3))] = byte;
      const last = open()
        .send(...frames, frame(PING, 0, 0, "00".repeat(8)))
        .at(-1);
      return /^(PING|GOAWAY \w+)$/.test(last);
    };
    await fc.assert(fc.property(fc.array(change, { maxLength: 3 }), holds), { numRuns: 3000 });
  });
});
