import { once } from "node:events";
import { lstatSync, rmSync } from "node:fs";
import { connect, type Server } from "node:net";
import type { Log } from "../../platform/log/log.ts";
import { errorCode } from "../../platform/system-error.ts";
import { listenProblem, type Place } from "./listener.ts";

export const BACKLOG = 4096;

/** Whether the system calls of platform/linux can be made here. */
export const HAS_LINUX_CALLS = process.platform === "linux" && (process.arch === "x64" || process.arch === "arm64");

/**
 * Makes a stream server listen, or throws one plain line. As in Knot, the host need not have the address yet, since
 * that of a standby comes only at a failover.
 */
export async function bindServer(server: Server, protocol: string, place: Place, log: Log): Promise<void> {
  try {
    if ("path" in place) await removeStaleSocket(place.path);
    server.listen({ ...place, ipv6Only: "host" in place && place.host.includes(":"), backlog: BACKLOG });
    await once(server, "listening").catch(async (error) => {
      if (errorCode(error) !== "EADDRNOTAVAIL" || "path" in place || !HAS_LINUX_CALLS) throw error;
      const { openTcpSocket } = await import("../../platform/linux/sockets.ts");
      await once(server.listen({ fd: openTcpSocket(place.host, place.port, false) }, BACKLOG), "listening");
      warnOfAbsentAddress(place.host, log);
    });
  } catch (error) {
    throw listenProblem(protocol, place, error);
  }
}

export function warnOfAbsentAddress(host: string, log: Log): void {
  log.warning({}, `this host does not have the address ${host}, which is served once it does`);
}

/** A process that was killed leaves its socket file behind. One that still answers is left alone. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  await once(probe, "connect").catch((error) => errorCode(error) === "ECONNREFUSED" && rmSync(path));
  probe.destroy();
}
