// Two hosts on this machine: network namespaces made here, joined by a veth pair, with no way out.
import { closeSync, openSync, readlinkSync } from "node:fs";
import koffi from "koffi";
import { atEnd } from "./cleanup.ts";
import { outputOf, Program } from "./program.ts";

export const CAN_MAKE_HOSTS = process.platform === "linux" && process.getuid() === 0;

export const SERVER = { device: "to-client", mac: "02:00:00:00:00:53", ipv4: "198.51.100.53", ipv6: "2001:db8::53" };
export const CLIENT = { device: "to-server", mac: "02:00:00:00:00:01", ipv4: "198.51.100.1", ipv6: "2001:db8::1" };

const CLONE_NEWNET = 0x40000000;
const OWN_NAMESPACE = "/proc/thread-self/ns/net";

export class Host {
  readonly pid: number;
  /** Runs a command on this host. */
  readonly wrapper: string[];

  static async make(): Promise<Host> {
    const holder = new Program(["unshare", "-n", "sh", "-c", "ip link set lo up && echo up && exec sleep 1800"]);
    await holder.spawn().waitForLog(/^up$/);
    return new Host(holder.pid);
  }

  private constructor(pid: number) {
    this.pid = pid;
    this.wrapper = ["nsenter", "-t", `${pid}`, "-n"];
  }

  shell(script: string): Promise<string> {
    return outputOf([...this.wrapper, "sh", "-ec", script]);
  }

  /** Until the end, the sockets and programs that this thread makes are on this host. */
  enter(): void {
    const setns = koffi.load(null).func("int setns(int, int)");
    const path = `/proc/${this.pid}/ns/net`;
    const [back, there] = [OWN_NAMESPACE, path].map((namespace) => openSync(namespace, "r"));
    setns(there, CLONE_NEWNET);
    closeSync(there);
    if (readlinkSync(OWN_NAMESPACE) !== readlinkSync(path)) throw new Error("cannot enter the network namespace");
    atEnd(() => {
      setns(back, CLONE_NEWNET);
      closeSync(back);
    });
  }
}

/** This thread becomes the client. Its kernel then makes and checks every checksum, as over a real link. */
export async function twoHosts({ queues = 1 } = {}): Promise<{ server: Host; client: Host }> {
  const [server, client] = await Promise.all([Host.make(), Host.make()]);
  const end = ({ device, mac }) => `name ${device} address ${mac} numtxqueues ${queues} numrxqueues ${queues}`;
  await server.shell(`ip link add ${end(SERVER)} type veth peer ${end(CLIENT)} netns ${client.pid}`);
  const setUp = ({ device, ipv4, ipv6 }) => `ip link set ${device} addrgenmode none
    ip address add ${ipv4}/24 dev ${device}
    ip address add ${ipv6}/64 dev ${device} nodad
    ethtool -K ${device} tx off rx off rxvlan off txvlan off
    ip link set ${device} up`;
  await Promise.all([server.shell(setUp(SERVER)), client.shell(setUp(CLIENT))]);
  await server.shell(`until ip link show ${SERVER.device} | grep -q 'state UP'; do sleep 0.05; done`);
  client.enter();
  return { server, client };
}
