import { derived, type Kind, list, option, sameAs } from "../declaration.ts";
import { type Endpoint, endpoint } from "../values/network.ts";
import { path } from "../values/paths.ts";
import { boolean, bytes, integer, size, text, time } from "../values/scalars.ts";

export const HOSTNAME = derived("the host name", ({ host }) => host.hostname);
export const VERSION = derived("Sheetbend and its version", ({ host }) => host.version);

type Listener = Endpoint | { readonly path: string };

const listener: Kind<Listener> = {
  syntax: "address[@port] | socket path",
  parse: (value, scope) =>
    /^\.{0,2}\/|\.sock(et)?$/.test(value) ? { path: path().parse(value, scope) } : endpoint(53).parse(value, scope),
};

const payload = size(512, 65535);

export const server = {
  listen: list(listener, { doc: "Where to answer over UDP and TCP. The port defaults to 53." }),
  identity: option(text, {
    default: HOSTNAME,
    doc: "The answer to `id.server` and `hostname.bind`. Empty turns it off.",
  }),
  version: option(text, {
    default: VERSION,
    doc: "The answer to `version.server` and `version.bind`. Empty turns it off.",
  }),
  nsid: option(bytes(0, 512), { default: HOSTNAME, doc: "The server's name in EDNS (RFC 5001). Empty turns it off." }),
  "udp-workers": option(integer(1, 255), {
    default: derived("one per CPU", ({ host }) => String(Math.min(host.cpus, 255))),
    formerly: ["workers"],
    doc: "How many threads answer UDP.",
  }),
  "background-workers": option(integer(1, 255), {
    default: derived("one per CPU, at most 10", ({ host }) => String(Math.min(host.cpus, 10))),
    doc: "How many threads load zones.",
  }),
  "tcp-idle-timeout": option(time(1), {
    default: "10s",
    formerly: ["max-conn-idle"],
    doc: "How long a TCP client may stay silent between queries.",
  }),
  "tcp-io-timeout": option(integer(), {
    default: "500",
    doc: "Milliseconds allowed for receiving or sending one TCP message. 0 is no limit.",
  }),
  "tcp-max-clients": option(integer(), {
    default: derived("half the limit on open files", ({ host }) => String(Math.floor(host.openFileLimit / 2))),
    formerly: ["max-tcp-clients"],
    doc: "How many TCP clients may be connected at once.",
  }),
  "udp-max-payload": option(payload, {
    default: "1232",
    formerly: ["max-udp-payload"],
    doc: "The largest UDP reply to a client that uses EDNS.",
  }),
  "udp-max-payload-ipv4": option(payload, {
    default: sameAs("udp-max-payload"),
    formerly: ["max-ipv4-udp-payload"],
    doc: "The largest UDP reply over IPv4.",
  }),
  "udp-max-payload-ipv6": option(payload, {
    default: sameAs("udp-max-payload"),
    formerly: ["max-ipv6-udp-payload"],
    doc: "The largest UDP reply over IPv6.",
  }),
  "edns-client-subnet": option(boolean, {
    default: "off",
    doc: "Reads and echoes the client subnet option (RFC 7871).",
  }),
  "answer-rotation": option(boolean, {
    default: "off",
    doc: "Varies the order of the records in an RRset between replies.",
  }),
  "tcp-workers": option(integer(1, 255), {
    default: derived("one per two CPUs", ({ host }) => String(Math.min(Math.ceil(host.cpus / 2), 255))),
    doc: "How many threads answer TCP, TLS and HTTPS.",
  }),
  "tcp-reuseport": option(boolean, {
    default: "off",
    doc: "Gives each TCP thread its own socket, and lets the kernel spread the clients. Linux only.",
  }),
  "tcp-fastopen": option(boolean, {
    default: "off",
    doc: "Uses TCP Fast Open (RFC 7413) to remotes, on Linux. Clients may use it whenever the kernel allows.",
  }),
  "tcp-handshake-timeout": option(time(), {
    formerly: ["max-conn-handshake"],
    noEffect: "tcp-idle-timeout also covers the wait for a first query",
    doc: "How long a new TCP client may stay silent.",
  }),
  "socket-affinity": option(boolean, {
    default: "off",
    doc: "Has a query answered on the CPU that received it: over UDP, and over TCP with `tcp-reuseport`. It suits a network card with a queue for each thread. Linux only.",
  }),
};

/** Each listener once: a second socket on the same address, or under a wildcard on its port, could not be bound. */
export function distinctListeners<Place extends Listener>(listeners: readonly Place[]): Place[] {
  const keyOf = (place: Listener): string => ("path" in place ? place.path : `${place.host}@${place.port}`);
  const distinct = new Map(listeners.map((place) => [keyOf(place), place]));
  return [...distinct.values()].filter((place) => {
    if ("path" in place) return true;
    const wildcard = place.host.includes(":") ? "::" : "0.0.0.0";
    return place.host === wildcard || !distinct.has(`${wildcard}@${place.port}`);
  });
}
