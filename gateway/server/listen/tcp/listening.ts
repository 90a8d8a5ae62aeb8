import type { Config, Endpoint } from "../../../../schema/config/config.ts";
import { steerByCpu } from "../../../platform/linux/affinity.ts";
import { close } from "../../../platform/linux/calls.ts";
import { localNameOf, openTcpListener } from "../../../platform/linux/tcp.ts";
import { BACKLOG } from "../bind.ts";

/** One socket for all the threads, or with `tcp-reuseport` one for each. */
export function listenOn(endpoint: Endpoint, options: Config["server"]): { fds: number[]; port: number } {
  const { "tcp-workers": count, "tcp-reuseport": isForEach, "socket-affinity": isSteered } = options;
  // Even then this one comes first: sockets that share a port would also share it with another server.
  const only = openTcpListener(endpoint.host, endpoint.port, BACKLOG, false);
  const { port } = localNameOf(only);
  if (!isForEach || count === 1) return { fds: [only], port };
  close(only);
  const fds: number[] = [];
  try {
    while (fds.length < count) fds.push(openTcpListener(endpoint.host, port, BACKLOG, true));
    if (isSteered) steerByCpu(fds[0], count);
    return { fds, port };
  } catch (error) {
    for (const fd of fds) close(fd);
    throw error;
  }
}
