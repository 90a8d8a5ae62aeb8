import { parseAddress } from "../../../engine/address.ts";
import { InputError } from "../../../engine/problem.ts";
import { type Kind, list, option, settings } from "../declaration.ts";
import { type Endpoint, endpoint, splitPort } from "../values/network.ts";
import { boolean, integer, size, time } from "../values/scalars.ts";
import { quote } from "../wording.ts";

/** A device stands for each of its addresses. */
const deviceOrAddress: Kind<(Endpoint & { readonly device?: string })[]> = {
  syntax: "device[@port] | address[@port]",
  parse(value, scope) {
    const { host, port } = splitPort(value, 53);
    if (parseAddress(host)) return [endpoint(port).parse(host, scope)];
    const addresses = scope.host.addressesOf(host);
    if (addresses) return addresses.map((address) => ({ ...endpoint(port).parse(address, scope), device: host }));
    const fix = "name a device that is up, or write its address";
    throw new InputError({ cause: `this host has no network device ${quote(host)} with an address`, fix });
  },
};

const ringSize: Kind<number> = {
  syntax: "number",
  parse(value, scope) {
    const frames = integer(4, 32768).parse(value, scope);
    if (Number.isInteger(Math.log2(frames))) return frames;
    const fix = `write ${2 ** Math.ceil(Math.log2(frames))}`;
    throw new InputError({ cause: `${quote(value)} is not a power of two`, fix });
  },
};

const xdp = settings({
  doc: "Takes queries from a network device [before the kernel's network stack](xdp.md) sees them.",
  options: {
    listen: list(deviceOrAddress, {
      formerly: ["server.listen-xdp"],
      doc: "The devices, by name or by an address. The addresses are also added to `server.listen`.",
    }),
    udp: option(boolean, { default: "on", doc: "Takes UDP through XDP." }),
    tcp: option(boolean, {
      default: "off",
      doc: "Takes TCP through XDP, with a stack of our own. Not with `route-check`.",
    }),
    quic: option(boolean, {
      default: "off",
      doc: "Adds the addresses to `server.listen-quic`. QUIC goes through sockets, not XDP.",
    }),
    "quic-port": option(integer(1, 65535), { default: "853", doc: "The port for that." }),
    "quic-log": option(boolean, {
      noEffect: "log.quic sets what is logged",
      doc: "Logs the details of QUIC connections.",
    }),
    "tcp-max-clients": option(integer(), { default: "1000000", doc: "How many TCP clients XDP tracks." }),
    "tcp-inbuf-max-size": option(size(), { default: "100M", doc: "Memory for partly received queries." }),
    "tcp-outbuf-max-size": option(size(), { default: "100M", doc: "Memory for unacknowledged replies." }),
    "tcp-idle-close-timeout": option(time(), { default: "10s", doc: "When a silent connection is closed." }),
    "tcp-idle-reset-timeout": option(time(), { default: "20s", doc: "When a silent connection is reset." }),
    "tcp-resend-timeout": option(time(), { default: "5s", doc: "When an unacknowledged segment is sent again." }),
    "route-check": option(boolean, {
      default: "off",
      doc: "Sends each reply where the routing table says, and not back to the MAC address that asked.",
    }),
    "ring-size": option(ringSize, {
      default: "2048",
      doc: "How many frames can wait in a queue, each way. A power of two; each takes 4 KiB.",
    }),
    "zero-copy": option(boolean, { default: "on", doc: "Lets the device use our memory, if its driver can." }),
    "busypoll-budget": option(integer(0, 65535), {
      default: "0",
      doc: "How many packets a thread takes from the driver at a time, in place of interrupts. 0 turns that off.",
    }),
    "busypoll-timeout": option(integer(1, 65535), { default: "20", doc: "Microseconds for which it tries." }),
  },
});

export const sections = { xdp };

/** The check may give some of a connection's segments to the kernel and some to us, so with it TCP stays the kernel's. */
export function takesTcp(options: { readonly tcp: boolean; readonly "route-check": boolean }): boolean {
  return options.tcp && !options["route-check"];
}
