// Both ends of a transfer, as a test plays them: a client that signs, and a primary that does what it is told.

import { formatName, parseName } from "../../../engine/name.ts";
import { Class, Flag, Opcode, Rcode, rcodeName, Type } from "../../../engine/protocol.ts";
import { formatRecord } from "../../../engine/records/rdata.ts";
import { readTsig, tsigErrorName } from "../../../engine/tsig/record.ts";
import { decodeMessage, encodeMessage, replyTo } from "../../../engine/wire/message.ts";
import { parseRecords } from "../../../engine/zonefile/reader.ts";
import { TsigChain } from "../../../gateway/client/remote/tsig-chain.ts";
import { systemClock } from "../../../gateway/platform/clock.ts";
import { command } from "../../admin/control/controlling.ts";
import { framing, tcpServer } from "../../client/scripted-servers.ts";
import { startInProcess } from "../../support/gateway.ts";
import { servedSerial, statusOf } from "../../support/operator.ts";
import { exchangeUdp, TcpConnection } from "../../support/transports.ts";
import { waitUntil } from "../../support/wait.ts";

export const ZONE = "example.org";
export const SECRET = "c2VjcmV0IHNlY3JldCBzZWNyZXQgc2VjcmV0IQ==";

export const keyNamed = (name, algorithm = "hmac-sha256", secret = SECRET) => ({
  id: parseName(name),
  algorithm,
  secret: Buffer.from(secret, "base64"),
});

export const keyConfig = (name, algorithm = "hmac-sha256") =>
  `key:\n  - id: ${name}\n    algorithm: ${algorithm}\n    secret: ${SECRET}\n`;

/** Refresh 1000, retry 100, expire 5000. */
export const soa = (serial) => `@ 300 SOA ns hostmaster ${serial} 1000 100 5000 300`;
export const zoneText = (serial, more = "") => `${soa(serial)}\n@ 300 NS ns\nns 300 A 192.0.2.1\n${more}\n`;

export const recordsIn = (text, zone = ZONE) =>
  parseRecords(text, parseName(zone)).map((record) => ({ ...record, class: Class.IN }));

export function requestFor(type, name = ZONE, more = {}) {
  const questions = [{ name: parseName(name), type, class: Class.IN }];
  return { id: 77, opcode: Opcode.QUERY, flags: 0, rcode: 0, questions, ...more };
}

export const notifyFor = (zone = ZONE, more = {}) => requestFor(Type.SOA, zone, { opcode: Opcode.NOTIFY, ...more });
export const ixfrFrom = (serial, zone = ZONE) =>
  requestFor(Type.IXFR, zone, { authorities: recordsIn(soa(serial), zone) });
export const edns = (...options) => ({ payload: 1232, version: 0, dnssecOk: false, options });

/** Sends a request, signed if there is a `key`, and reads all its replies. `verdict` is like "NOTAUTH BADKEY". */
export async function send(server, request, { key, clock = systemClock, udp, from, tamper = (bytes) => bytes } = {}) {
  const chain = key && new TsigChain(key, clock);
  const wire = tamper(chain ? chain.sign(encodeMessage(request)) : encodeMessage(request));
  const wires = udp ? [await exchangeUdp(server, wire, { from })] : await readStream(server, wire, request, from);
  const replies = wires.map(decodeMessage);
  const last = replies.at(-1);
  const tsig = last.tsig && readTsig(last.tsig.record.rdata);
  const isSigned = replies.every(({ tsig }, i) => {
    const fields = tsig && readTsig(tsig.record.rdata);
    return fields?.mac.length > 0 && chain.verify(wires[i], tsig.offset, fields) === 0;
  });
  const verdict = [rcodeName(last.rcode), tsig?.error && tsigErrorName(tsig.error), isSigned && "signed"];
  const records = replies.flatMap(({ answers }) => answers.map(formatRecord));
  return { verdict: verdict.filter(Boolean).join(" "), records, replies, wires, tsig };
}

async function readStream(server, wire, { questions: [{ type }] }, from) {
  const connection = await TcpConnection.open(server, { from });
  connection.send(wire);
  const wires = [];
  const soas = [];
  for (;;) {
    wires.push(await connection.receive());
    const { rcode, answers } = decodeMessage(wires.at(-1));
    soas.push(...answers.filter((record) => record.type === Type.SOA).map(formatRecord));
    const isSoaAlone = type === Type.IXFR && wires.length === 1 && answers.length === 1;
    const hasEnded = soas.length % 2 === 0 && answers.at(-1)?.type === Type.SOA && soas.at(-1) === soas[0];
    if (rcode !== 0 || (type !== Type.AXFR && type !== Type.IXFR) || isSoaAlone || hasEnded) break;
  }
  connection.close();
  return wires;
}

export function answer(request, text, more = {}) {
  const head = replyTo(request, Rcode.NOERROR);
  const answers = typeof text === "string" ? recordsIn(text, formatZone(request)) : text;
  return encodeMessage({ ...head, flags: head.flags | Flag.AA, answers, ...more });
}

export const refusal = (request, rcode = Rcode.REFUSED) => encodeMessage(replyTo(request, rcode));

const formatZone = (request) => formatName(request.questions[0].name);
const KINDS = { [Type.SOA]: "SOA", [Type.AXFR]: "AXFR", [Type.IXFR]: "IXFR" };

/**
 * Serves `zoneText(serial, more)` for any zone and takes NOTIFY. A function in `script`, under "SOA", "AXFR", "IXFR" or
 * "NOTIFY", gives other replies. `seen` lists the kinds of request.
 */
export async function scriptedPeer({ serial = 1, more = "", ...script } = {}) {
  const whole = (request) => [answer(request, zoneText(peer.serial, peer.more) + soa(peer.serial))];
  const usual = {
    SOA: (request) => [answer(request, soa(peer.serial))],
    NOTIFY: (request) => [answer(request, [])],
    AXFR: whole,
    IXFR: whole,
  };
  const respond = framing((wire, socket) => {
    const request = decodeMessage(wire);
    const kind = request.opcode === Opcode.NOTIFY ? "NOTIFY" : KINDS[request.questions[0].type];
    peer.seen.push(kind);
    peer.requests.push({ ...request, source: socket.remoteAddress });
    if (!peer.down) return (peer.script[kind] ?? usual[kind])(request, { socket, wire, usual: usual[kind] });
    socket.destroy();
    return [];
  });
  const { port } = await tcpServer((socket) => {
    peer.connections++;
    respond(socket);
  });
  const peer = { port, serial, more, script, down: false, seen: [], requests: [], connections: 0 };
  return peer;
}

export const remoteConfig = (id, { port }, more = "") =>
  `remote:\n  - id: ${id}\n    address: 127.0.0.1@${port}\n${more && `    ${more}\n`}`;

/** `zone` and `remote` are further lines for those entries. */
export function secondaryConfig(primary, { zone = "", remote = "", before = "" } = {}) {
  return `server:\n    automatic-acl: on\n${before}\n${remoteConfig("primary", primary, remote)}
zone:\n  - domain: ${ZONE}\n    master: primary\n    ${zone}\n`;
}

/** A gateway that follows `ZONE`, once its first refresh is over. The other options are `secondaryConfig`'s. */
export async function startSecondary(
  primary,
  { config = undefined, files = {}, clock = undefined, api = false, ...lines } = {},
) {
  const started = await startInProcess({ config: config ?? secondaryConfig(primary, lines), files, clock, api });
  const secondary = {
    ...started,
    serial: () => servedSerial(secondary.gateway),
    /** Seconds until the next refresh, and until expiry. */
    async timers() {
      const { refreshAt, expiresAt } = await statusOf(secondary.gateway);
      return { refresh: refreshAt - started.clock.now(), expire: expiresAt && expiresAt - started.clock.now() };
    },
    /** Lets time pass, and waits for the refresh that has then come due. */
    async pass(seconds) {
      await started.clock.advance(seconds);
      await waitUntil(
        async () => (await secondary.timers()).refresh > 0,
        () => `the refresh did not end:\n${started.log.join("\n")}`,
      );
    },
    refresh: () => command(secondary.gateway, "zone-refresh example.org"),
    async restart(secondsDown) {
      await secondary.gateway.stop();
      await started.clock.advance(secondsDown);
      secondary.gateway = await started.start();
    },
  };
  await secondary.pass(0);
  return secondary;
}
