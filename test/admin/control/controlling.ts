import { once } from "node:events";
import { connect } from "node:net";
import { askGateway } from "../../../gateway/admin/control/client.ts";
import { UnitDecoder } from "../../../gateway/admin/control/protocol.ts";
import { resultText } from "../../../gateway/cli/control/output.ts";
import { requestsFor } from "../../../gateway/cli/control/requests.ts";
import { REMOTE_VERBS } from "../../../gateway/cli/control/verbs.ts";

export const socketOf = (gateway) => gateway.config.control.listen[0];

/** Runs commands such as "zone-read example.org www", and blocks. Gives the last one's lines, or throws. */
export const command = (gateway, ...commands) => runAll(gateway, "BW", commands);

/** The same, but forced. */
export const control = (gateway, ...commands) => runAll(gateway, "BFW", commands);

async function runAll(gateway, flags, commands) {
  let lines = [];
  for (const line of commands) {
    const [command, ...args] = typeof line === "string" ? line.split(" ") : line;
    const requests = requestsFor(command, REMOTE_VERBS[command].form, args);
    const units = await exchange(gateway, ...requests.map((fields) => ({ ...fields, command, flags })));
    const refused = units.find(({ error }) => error !== undefined);
    if (refused) throw new Error(refused.error);
    const results = [];
    for (const unit of units) results[unit.kind === "data" ? results.push([]) - 1 : results.length - 1].push(unit);
    lines = results.map((result) => resultText(command, result, { paint: (_, text) => text }));
  }
  return lines;
}

export async function exchange(gateway, ...requests) {
  return (await Array.fromAsync(askGateway({ socket: socketOf(gateway) }, requests))).flat();
}

/** A connection for sending bytes as they are. `closed` gives the units that came back. */
export async function rawConnection(gateway) {
  const socket = connect(socketOf(gateway));
  await once(socket, "connect");
  const decoder = new UnitDecoder();
  const units = [];
  socket.on("data", (chunk) => units.push(...decoder.push(chunk))).on("error", () => {});
  return { socket, units, closed: new Promise((resolve) => socket.on("close", () => resolve(units))) };
}
