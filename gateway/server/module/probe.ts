import { join } from "node:path";
import { Parse, Query } from "../../../engine/answer/query.ts";
import { readU16, viewOf } from "../../../engine/bytes.ts";
import type { Tapped } from "../../../engine/modules/tap.ts";
import { InputError } from "../../../engine/problem.ts";
import { HEADER_LENGTH } from "../../../engine/protocol.ts";
import { hasUnixDatagrams, sendUnixDatagram } from "../../platform/unix-datagram.ts";
import type { ModuleContext, OptionsOf, RunningModule } from "./running.ts";
import { startTap } from "./tap.ts";

/** Offsets in libknot's `knot_probe_data_t`. Its numbers are little-endian on every machine that we serve it on. */
const At = {
  IP_VERSION: 0,
  PROTOCOL: 1,
  LOCAL: 2,
  LOCAL_PORT: 18,
  REMOTE: 20,
  REMOTE_PORT: 36,
  REPLY_HEADER: 38,
  REPLY_SIZE: 50,
  RCODE: 52,
  EXTENDED_ERROR: 54,
  OPTIONS: 60,
  PAYLOAD: 64,
  EDNS_VERSION: 66,
  EDNS_FLAGS: 67,
  QUERY_HEADER: 68,
  QUERY_SIZE: 80,
  CLASS: 82,
  TYPE: 84,
  NAME_LENGTH: 86,
  NAME: 87,
} as const;
const PADDING_BYTES = 2;
const PROTOCOLS = { udp: 0, tcp: 1, quic: 2, tls: 4, https: 5 };

const query = new Query();

/** Sends a summary of each request to the sockets that libknot's probe readers listen on, each in turn. */
export function startProbe(options: OptionsOf<"mod-probe">, { workers }: ModuleContext): RunningModule {
  if (!hasUnixDatagrams()) throw new InputError({ cause: "mod-probe needs Linux and koffi", fix: "use mod-dnstap" });
  const { path, channels, "max-rate": maxRate } = options;
  let channel = 0;
  let second = 0;
  let sent = 0;
  const send = (tapped: Tapped): void => {
    if (!tapped.isFirst) return;
    if (Math.floor(tapped.time) > second || tapped.time < second - 1) [second, sent] = [Math.floor(tapped.time), 0];
    if (maxRate > 0 && ++sent > maxRate) return;
    channel = (channel % channels) + 1;
    sendUnixDatagram(join(path, `probe${String(channel).padStart(2, "0")}.sock`), summaryOf(tapped));
  };
  return startTap(workers, { logsReplies: true, hasRoom: () => true, read: (drain) => drain(send) });
}

function summaryOf(tapped: Tapped): Uint8Array {
  const { address, reply } = tapped;
  const isWhole = query.parse(tapped.query, tapped.query.length) === Parse.WHOLE;
  const bytes = new Uint8Array(At.NAME + query.nameLength + PADDING_BYTES);
  const view = viewOf(bytes);
  const put = (at: number, value: number): void => view.setUint16(at, value, true);
  bytes[At.IP_VERSION] = address.length === 4 ? 4 : 6;
  bytes[At.PROTOCOL] = PROTOCOLS[tapped.transport];
  bytes.set(tapped.local, At.LOCAL);
  put(At.LOCAL_PORT, tapped.localPort);
  bytes.set(address, At.REMOTE);
  put(At.REMOTE_PORT, tapped.port);
  bytes.set(reply.subarray(0, HEADER_LENGTH), At.REPLY_HEADER);
  put(At.REPLY_SIZE, reply.length);
  put(At.RCODE, tapped.rcode);
  put(At.EXTENDED_ERROR, tapped.extendedError);
  if (isWhole && query.hasEdns) {
    let options = 0;
    for (let at = query.optionsAt; at < query.optionsEnd; at += 4 + readU16(query.message, at + 2)) {
      if (readU16(query.message, at) < 32) options |= 1 << readU16(query.message, at);
    }
    view.setInt32(At.OPTIONS, options, true);
    put(At.PAYLOAD, query.udpPayload);
    bytes[At.EDNS_VERSION] = query.ednsVersion;
    bytes[At.EDNS_FLAGS] = query.dnssecOk ? 3 : 1;
  }
  bytes.set(tapped.query.subarray(0, HEADER_LENGTH), At.QUERY_HEADER);
  put(At.QUERY_SIZE, query.length);
  put(At.CLASS, query.class);
  put(At.TYPE, query.type);
  bytes[At.NAME_LENGTH] = query.nameLength;
  bytes.set(query.name.subarray(0, query.nameLength), At.NAME);
  return bytes;
}
