// Scripted upstreams, for the faults that a real server will not show on request.

import dnsPacket from "dns-packet";
import { udpServer } from "../client/scripted-servers.ts";

export const RD = { flags: dnsPacket.RECURSION_DESIRED };
const RCODES = { FORMERR: 1, SERVFAIL: 2, NXDOMAIN: 3, REFUSED: 5 };
export const SOA = { name: "test", type: "SOA", ttl: 3600, data: { mname: "ns.test", rname: "h.test", minimum: 60 } };

export function reply(query, changes = {}, address = "192.0.2.1") {
  const { id, questions } = dnsPacket.decode(Buffer.from(query));
  const answers = questions[0].type === "A" ? [{ name: questions[0].name, type: "A", ttl: 300, data: address }] : [];
  return dnsPacket.encode({ id, type: "response", questions, answers, ...changes });
}

export const silent = () => [];
export const saying = (rcode) => (query) => [reply(query, { flags: RCODES[rcode], answers: [], authorities: [SOA] })];

/** It answers every A query with `address`, until it is given another `script`. `asked` has what it got. */
export async function scriptedUpstream(address, port = 0) {
  const answering = (query) => [reply(query, {}, address)];
  const upstream = {
    script: answering,
    asked: [],
    reset: () => Object.assign(upstream, { script: answering, asked: [] }),
  };
  const server = await udpServer((query, peer) => {
    const packet = dnsPacket.decode(query);
    upstream.asked.push({ ...packet, question: `${packet.questions[0].name} ${packet.questions[0].type}`, peer });
    return upstream.script(query);
  }, port);
  return Object.assign(upstream, { port: server.port });
}

/** The `resolver` section, from the options of each entry by its id. */
export function resolvers(entries) {
  const entry = ([id, options]) =>
    [`  - id: ${id}`, ...Object.entries(options).map(([name, value]) => `    ${name}: ${value}`)].join("\n");
  return `resolver:\n${Object.entries(entries).map(entry).join("\n")}\n`;
}

export const OWN = { type: "authoritative" };
export const forwardTo = ({ port }, options = {}) => ({ type: "forward", host: `127.0.0.1@${port}`, ...options });
export const addressIn = ({ answer }) => answer.at(-1)?.split(" ").at(-1);
export const errorCodes = ({ edns }) =>
  edns.options.filter(({ code }) => code === 15).map(({ data }) => data.readUInt16BE());

/** A script that answers `name` with a CNAME, and with the target's address if one is given. */
export const withCname =
  (name, target, address = undefined, changes = {}) =>
  (query) => {
    const answers = [{ name, type: "CNAME", ttl: 300, data: target }];
    if (address) answers.push({ name: target, type: "A", ttl: 300, data: address });
    return [reply(query, { answers, ...changes })];
  };
