import assert from "node:assert/strict";
import { Type } from "../../engine/protocol.ts";
import { encodeMessage } from "../../engine/wire/message.ts";
import { requestFor } from "../authority/secondary/peers.ts";
import type { NameServer } from "../support/name-server.ts";
import { TcpConnection } from "../support/transports.ts";
import type { Workload } from "./workload.ts";

/** The SOA twice, the NS record and its address. */
const APEX_RECORDS = 4;

/** The client only counts records, so that the time is the server's. */
export async function drainAxfr(server: NameServer, { origin, records }: Workload): Promise<void> {
  const connection = await TcpConnection.open(server);
  connection.send(encodeMessage(requestFor(Type.AXFR, origin)));
  let count = 0;
  while (count < records + APEX_RECORDS) count += (await connection.receive()).readUInt16BE(6);
  connection.close();
  assert.equal(count, records + APEX_RECORDS);
}
