import { once } from "node:events";
import { lstatSync, rmSync } from "node:fs";
import { connect, type Server } from "node:net";
import { errorCode } from "../system-error.ts";
import { listenProblem, type Place } from "./listener.ts";

const BACKLOG = 4096;

/** Makes a stream server listen, or throws one plain line. */
export async function bindServer(server: Server, protocol: string, place: Place): Promise<void> {
  try {
    if ("path" in place) await removeStaleSocket(place.path);
    await once(
      server.listen({ ...place, ipv6Only: "host" in place && place.host.includes(":"), backlog: BACKLOG }),
      "listening",
    );
  } catch (error) {
    throw listenProblem(protocol, place, error);
  }
}

/** A process that was killed leaves its socket file behind. One that still answers is left alone. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  await once(probe, "connect").catch((error) => errorCode(error) === "ECONNREFUSED" && rmSync(path));
  probe.destroy();
}
