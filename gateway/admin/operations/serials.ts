import { equalNames } from "../../../engine/name.ts";
import { messageOf } from "../../../engine/problem.ts";
import { Class, Rcode, rcodeName, Type } from "../../../engine/protocol.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import { readSoa } from "../../../engine/soa.ts";
import type { Serials } from "../../../schema/api-zone.ts";
import type { Remote } from "../../../schema/config/options/access.ts";
import { formatPlace } from "../../server/listen/listener.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { RunningGateway } from "./running-gateway.ts";

type Uses = Pick<RunningGateway, "remotes" | "edge">;

/** The secondaries are the remotes that the zone notifies. All are asked now, and at once. */
export async function serialsOf(gateway: Uses, zone: ManagedZone): Promise<Serials> {
  const asking = zone.config.notify.map(async (remote) => {
    const { serial, without } = await askSerial(gateway, zone, remote).catch((error) => ({
      serial: undefined,
      without: messageOf(error),
    }));
    const ours = zone.contents?.serial;
    return {
      remote: remote.id,
      address: remote.address.map(formatPlace).join(", "),
      serial,
      behind: ours !== undefined && serial !== undefined && isLaterSerial(ours, serial),
      error: without,
    };
  });
  const secondaries = await Promise.all(asking);
  return { gateway: zone.contents?.serial, edge: gateway.edge.status()?.zones.get(zone.name), secondaries };
}

/** `without` says what the remote did in place of giving a serial. Throws if it cannot be asked. */
export async function askSerial(
  { remotes }: Pick<Uses, "remotes">,
  { origin }: ManagedZone,
  remote: Remote,
): Promise<{ rcode: number; serial?: number; without?: string }> {
  const { reply } = await remotes.ask(remote, { questions: [{ name: origin, type: Type.SOA, class: Class.IN }] });
  const { rcode, answers } = reply;
  const soa = answers.find(({ owner, type }) => type === Type.SOA && equalNames(owner, origin));
  if (soa) return { rcode, serial: readSoa(soa.rdata).serial };
  return { rcode, without: rcode === Rcode.NOERROR ? "has no SOA for it" : `answers ${rcodeName(rcode)}` };
}
