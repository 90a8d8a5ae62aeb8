// A frame as XDP hands it over, and a reply to whatever is accepted.
import assert from "node:assert/strict";
import { viewOf } from "../../../engine/bytes.ts";
import { Packet, readFrame } from "../../../gateway/server/listen/xdp/read-frame.ts";
import { readSegment } from "../../../gateway/server/listen/xdp/tcp/segment.ts";
import { TcpStack } from "../../../gateway/server/listen/xdp/tcp/stack.ts";
import { collectingWriter, frameOf, partsOf } from "../../server/listen/frames.ts";
import { encodeQuery } from "../../support/dns-client.ts";
import { mutateBytes, overwriteBytes } from "../mutate/bytes.ts";
import { refused } from "../target.ts";

const packet = new Packet();
const { writer, sent } = collectingWriter();
const limits = { clients: 9, inputBytes: 1e5, outputBytes: 1e5, resendSeconds: 1, closeSeconds: 1, resetSeconds: 1 };
const stack = new TcpStack(writer, { dispatch: (message) => message }, () => 0, limits);
const payload = encodeQuery("example.org", { id: 1 });

function run(input: Uint8Array): string {
  if (!readFrame(viewOf(input), 0, input.length, packet)) return refused("not a whole packet");
  const { headerAt, payloadAt, end, transport, address } = packet;
  assert(headerAt < payloadAt && payloadAt <= end && end <= input.length, "the payload lies outside the frame");
  if (transport === "tcp") stack.take(packet, readSegment(viewOf(input), packet, input.subarray(payloadAt, end)));
  writer.sendDatagram(packet.route, input.subarray(payloadAt, end).subarray(0, 1400));
  for (const reply of sent.splice(0))
    assert.equal(partsOf(reply)?.toPort, packet.port, "the reply is not a right packet");
  return `${transport} from ${address.length} bytes of address, after ${headerAt} bytes`;
}

/** With right checksums, which plain mutation seldom leaves. */
function mutate(input, random, other): Uint8Array {
  const options = Array.from({ length: 4 * random.below(11) }, () => random.below(9));
  const frame = frameOf({
    payload: mutateBytes(payload, random, other).subarray(0, 1400),
    ipv6: random.oneIn(2),
    vlans: Array(random.below(4)).fill(7),
    tcp: random.oneIn(2) ? { sequence: 1, flags: random.below(256), options } : undefined,
  });
  return random.oneIn(2) ? frame : overwriteBytes(frame, random, input, random.below(Math.min(frame.length, 80)));
}

export const prepare = () => ({
  seeds: [false, true].flatMap((ipv6) => [frameOf({ payload, ipv6 }), frameOf({ payload, ipv6, vlans: [5] })]),
  mutate,
  run,
});
