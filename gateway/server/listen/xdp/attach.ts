import { readFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { setTimeout as pause } from "node:timers/promises";
import { parsePeerAddress } from "../../../../engine/address.ts";
import { InputError, messageOf } from "../../../../engine/problem.ts";
import type { Config, Endpoint } from "../../../../schema/config/config.ts";
import { takesTcp } from "../../../../schema/config/options/xdp.ts";
import {
  attachXdpProgram,
  bytesOfWord,
  createMap,
  loadXdpProgram,
  MapType,
  XdpMode,
} from "../../../platform/linux/bpf.ts";
import { close } from "../../../platform/linux/calls.ts";
import { type Device, describeDevice } from "../../../platform/linux/devices.ts";
import { closeXdpSocket, LONGEST_FRAME, openXdpSocket, type XdpSocket } from "../../../platform/linux/xdp-socket.ts";
import { errorCode } from "../../../platform/system-error.ts";
import { filterProgram, OWN_ADDRESS, placeKey } from "./filter.ts";

/** A device whose DNS packets come to our sockets, one for each of its queues. */
export interface Attachment {
  readonly device: Device;
  readonly ports: readonly number[];
  readonly mode: keyof typeof XdpMode;
  readonly sockets: readonly XdpSocket[];
  /** Closing it takes the filter off the device. */
  readonly link: number;
}

const BUSY_TRIES = 20;
const BUSY_PAUSE_MS = 50;

const NEEDS_PRIVILEGES = {
  cause: "permission is denied",
  fix: "start as root with server.user set, or with CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF and CAP_IPC_LOCK",
};
const PLAIN_WORDS: Record<string, { cause: string; fix: string } | undefined> = {
  EPERM: NEEDS_PRIVILEGES,
  EACCES: NEEDS_PRIVILEGES,
  ENOBUFS: { cause: "too little memory may be locked", fix: "give it CAP_IPC_LOCK, or lower xdp.ring-size" },
  EAFNOSUPPORT: { cause: "AF_XDP is not allowed or not built in", fix: "allow it, or remove xdp.listen" },
  EBUSY: { cause: "another program uses XDP on it", fix: "stop that one, and restart" },
  EEXIST: { cause: "another program uses XDP on it", fix: "stop that one, and restart" },
};

function hostAddresses(): { device: string; host: string }[] {
  return Object.entries(networkInterfaces()).flatMap(([label, addresses = []]) => {
    // An IPv4 address may have a label, such as eth0:1.
    const [device] = label.split(":");
    return addresses.map(({ address, scopeid }) => ({ device, host: scopeid ? `${address}%${device}` : address }));
  });
}

/** The ports that `xdp.listen` names, by device. An address that no device has stands for itself. */
export function portsByDevice({ xdp }: Config): Map<string, number[]> {
  const own = hostAddresses();
  const groups = Map.groupBy(
    xdp.listen,
    ({ host, device }) => device?.split(":")[0] ?? own.find((address) => address.host === host)?.device ?? host,
  );
  return new Map(groups.entries().map(([device, places]) => [device, [...new Set(places.map(({ port }) => port))]]));
}

/** XDP takes only what one of the `bound` sockets would have got, so packets that the host routes are left alone. */
function placeKeys(device: string, ports: readonly number[], bound: readonly Endpoint[]): Uint8Array[] {
  return hostAddresses().flatMap(({ device: holder, host }) => {
    const address = parsePeerAddress(host);
    if (address === undefined) return [];
    const isInternal = host === "::1" || host.startsWith("127.") || (host.includes("%") && holder !== device);
    const hosts = isInternal ? [] : [host, address.length === 4 ? "0.0.0.0" : "::"];
    const served = bound.filter((place) => hosts.includes(place.host) && ports.includes(place.port));
    return [OWN_ADDRESS, ...served.map(({ port }) => port)].map((port) => placeKey(address, port));
  });
}

/** Throws an InputError that says why XDP cannot be had, and then leaves nothing behind. */
export async function attach(
  name: string,
  ports: readonly number[],
  bound: readonly Endpoint[],
  { xdp }: Config,
): Promise<Attachment> {
  if (parsePeerAddress(name) !== undefined) {
    throw new InputError({ cause: "no device has this address", fix: "name the device in xdp.listen" });
  }
  const sockets: XdpSocket[] = [];
  // The link keeps the program, and the program its maps.
  const spent: number[] = [];
  const keep = (fd: number): number => spent[spent.push(fd) - 1];
  try {
    const device = describeDevice(name);
    const { mac } = device;
    if (mac === undefined) {
      throw new InputError({ cause: "it is not an Ethernet device", fix: "move its addresses to server.listen" });
    }
    if (xdp["route-check"]) checkForwarding();
    for (let queue = 0; queue < device.queues; queue++) sockets.push(await openSocket(device, queue, xdp));
    const program = filterProgram({
      mac,
      udp: xdp.udp,
      tcp: takesTcp(xdp),
      routeCheck: xdp["route-check"],
      longestFrame: LONGEST_FRAME,
      places: keep(
        createMap(
          MapType.HASH,
          placeKeys(name, ports, bound).map((key) => [key, 0]),
        ),
      ),
      sockets: keep(
        createMap(
          MapType.XSKMAP,
          sockets.map(({ fd }, queue) => [bytesOfWord(queue), fd]),
        ),
      ),
    });
    return { device, ports, sockets, ...link(keep(loadXdpProgram(program)), device) };
  } catch (error) {
    sockets.forEach(closeXdpSocket);
    if (error instanceof InputError) throw error;
    const refused = { cause: `the kernel refused it (${messageOf(error)})`, fix: "use Linux 5.11 or later" };
    throw new InputError(PLAIN_WORDS[errorCode(error) ?? ""] ?? refused);
  } finally {
    for (const fd of spent) close(fd);
  }
}

/** The kernel looks routes up for XDP only as a router would, for a packet that came in on some device. */
function checkForwarding(): void {
  const isOn = (family: string): boolean =>
    readFileSync(`/proc/sys/net/${family}/conf/lo/forwarding`, "utf8")[0] !== "0";
  const families = new Set(hostAddresses().map(({ host }) => (host.includes(":") ? "ipv6" : "ipv4")));
  const settings = [...families]
    .filter((family) => !isOn(family))
    .map((family) => `net.${family}.conf.lo.forwarding=1`);
  if (settings.length === 0) return;
  throw new InputError({ cause: "route-check needs forwarding on lo", fix: `run sysctl -w ${settings.join(" ")}` });
}

async function openSocket({ index }: Device, queue: number, xdp: Config["xdp"]): Promise<XdpSocket> {
  const budget = xdp["busypoll-budget"];
  const busyPoll = budget > 0 ? { budget, microseconds: xdp["busypoll-timeout"] } : undefined;
  for (let tries = 1; ; tries++) {
    try {
      return openXdpSocket(index, queue, { ringSize: xdp["ring-size"], zeroCopy: xdp["zero-copy"], busyPoll });
    } catch (error) {
      if (errorCode(error) !== "EBUSY" || tries === BUSY_TRIES) throw error;
      // The kernel frees a queue a moment after its last user has ended, and goes by no clock of ours.
      await pause(BUSY_PAUSE_MS);
    }
  }
}

function link(program: number, { index }: Device): Pick<Attachment, "mode" | "link"> {
  try {
    return { mode: "native", link: attachXdpProgram(program, index, XdpMode.native) };
  } catch {
    return { mode: "generic", link: attachXdpProgram(program, index, XdpMode.generic) };
  }
}
