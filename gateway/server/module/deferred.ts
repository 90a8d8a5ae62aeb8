import { Responder } from "../../../engine/answer/responder.ts";
import type { Transport } from "../../../engine/answer/snapshot.ts";
import { failedHead, tooLargeFor } from "../../../engine/forward/reply.ts";
import { canonicalText } from "../../../engine/name.ts";
import { messageOf } from "../../../engine/problem.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import type { Context } from "../../platform/context.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { Request } from "../serve/request.ts";
import type { Snapshots } from "../serve/snapshots.ts";
import type { RunningModule } from "./running.ts";

const responder = new Responder();

/** Lets each module go on with the engine's reply, in order. One that fails makes it SERVFAIL. */
export async function finishDeferred(
  { message, client, fallback }: Omit<Request, "send" | "signal">,
  { zones, snapshots, log }: Context<{ zones: ZoneSet; snapshots: Snapshots }>,
  modulesOf: (zone: ManagedZone | undefined) => { name: string; running: RunningModule }[],
): Promise<Uint8Array> {
  responder.inspect(message, message.length, client, snapshots.current);
  const { size } = responder.exchange.edns;
  const zone = responder.zone && zones.get(canonicalText(responder.zone.origin));
  let reply = fallback;
  for (const { name, running } of modulesOf(zone)) {
    try {
      reply = (await running.finish?.({ message, client, zone, reply })) ?? reply;
    } catch (error) {
      log.throttled("error", { zone: zone?.name, op: name }, messageOf(error));
      return encodeMessage(failedHead(decodeMessage(fallback), "a module failed"));
    }
  }
  return reply.length <= size ? reply : cutToSize(reply, size, client.transport);
}

/** RFC 2181 §9: additional records may go without TC, but not a referral's glue (RFC 9471 §3.1). */
function cutToSize(reply: Uint8Array, size: number, transport: Transport): Uint8Array {
  const whole = decodeMessage(reply);
  const lean = encodeMessage({ ...whole, additionals: [] });
  if (whole.answers.length > 0 && lean.length <= size) return lean;
  return encodeMessage(tooLargeFor(transport, whole));
}
