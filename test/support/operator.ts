// What an operator sees of a gateway, through its control socket and its API.

import { parseName } from "../../engine/name.ts";
import { formatRecord } from "../../engine/records/rdata.ts";
import { parseRecords } from "../../engine/zonefile/reader.ts";
import { callGateway } from "../../gateway/admin/control/client.ts";
import type { Finding } from "../../gateway/admin/doctor/finding.ts";
import type { Explanation } from "../../schema/api.ts";
import { command, exchange, socketOf } from "../admin/control/controlling.ts";
import { waitUntil } from "./wait.ts";
import { zoneOf } from "./zones.ts";

const ZONE = "example.org.";

async function unitsOf(gateway, ...requests) {
  const units = await exchange(gateway, ...requests.map((request) => ({ flags: "BW", ...request })));
  const refused = units.find(({ error }) => error !== undefined);
  if (refused) throw new Error(refused.error);
  return units;
}

/** `zone-status --json` of every zone. */
export async function zoneStatuses(gateway) {
  return (await unitsOf(gateway, { command: "zone-status", flags: "JW" })).map(({ data }) => JSON.parse(data));
}

/** Undefined if there is no such zone. */
export const statusOf = async (gateway, zone = ZONE) => (await zoneStatuses(gateway)).find(({ name }) => name === zone);

export const zoneNames = async (gateway) => (await zoneStatuses(gateway)).map(({ name }) => name).sort();

/** Undefined while the zone is not served. */
export const servedSerial = async (gateway, zone = ZONE) => (await statusOf(gateway, zone))?.serial;

/** The hash of all that the zone holds. */
export const servedVersion = async (gateway, zone = ZONE) => (await statusOf(gateway, zone))?.version;

/** What `zone-read` gives, one record a line. */
export async function servedLines(gateway, zone = ZONE): Promise<string[]> {
  const units = await unitsOf(gateway, { command: "zone-read", zone });
  return units.map(({ owner, ttl, type, data }) => `${owner} ${ttl} IN ${type} ${data}`);
}

export const servedZone = async (gateway, zone = ZONE) => zoneOf((await servedLines(gateway, zone)).join("\n"), zone);

/** Opens a transaction that adds (`zone-set`) or removes (`zone-unset`) the records of some zone-file text. */
export async function beginEdit(gateway, verb: "zone-set" | "zone-unset", text: string, zone = ZONE) {
  const edits = parseRecords(text, parseName(zone)).map((record) => {
    const [owner, ttl, , type, ...data] = formatRecord(record).split(" ");
    return { command: verb, zone, owner, ttl, type, data: data.join(" ") };
  });
  await unitsOf(gateway, { command: "zone-begin", zone }, ...edits);
}

export async function editZone(gateway, verb: "zone-set" | "zone-unset", text: string, zone = ZONE) {
  await beginEdit(gateway, verb, text, zone);
  await command(gateway, `zone-commit ${zone}`);
}

/** Waits until no commit is under way, nor follows at once from the last. A blocking freeze ends when none is. */
export async function atRest(gateway) {
  const free = (await zoneStatuses(gateway)).filter(({ frozen }) => !frozen);
  const toEach = (command) => free.map(({ name }) => ({ command, zone: name }));
  const round = [...toEach("zone-freeze"), { command: "zone-status", flags: "JW" }, ...toEach("zone-thaw")];
  // A zone that has gone meanwhile is refused, which counts as one more change.
  const look = async () =>
    JSON.stringify(await exchange(gateway, ...round.map((request) => ({ flags: "B", ...request }))));
  for (let last = await look(), next = await look(); next !== last; next = await look()) last = next;
}

/** One figure of `stats`. */
export async function counter(gateway, item: string, id: string | undefined = undefined) {
  const units = await unitsOf(gateway, { command: "stats", flags: "FW" });
  return Number(units.find((unit) => unit.item === item && unit.id === id).data);
}

/** `sheetbend doctor`'s findings. */
export const doctor = (gateway) => callGateway<Finding[]>({ socket: socketOf(gateway) }, "doctor");

/** `sheetbend explain` for the name's address, as asked over UDP by `client`. */
export const explain = (gateway, name: string, client: string) =>
  callGateway<Explanation>({ socket: socketOf(gateway) }, "explain", { name, client, transport: "udp" });

/** Those of its steps that the chain of resolvers took. */
export async function resolverSteps(gateway, name: string, client: string) {
  const { steps } = await explain(gateway, name, client);
  return steps.flatMap((step) => /^resolver (.*)/.exec(step)?.[1] ?? []);
}

/** The gateway must have been started with `api: true`, as for all below. */
export async function apiGet(gateway, path: string) {
  const { status, body } = await gateway.call(`GET ${path}`);
  if (status !== 200) throw new Error(`GET ${path}: ${status} ${JSON.stringify(body)}`);
  return body;
}

export const serverReport = (gateway) => apiGet(gateway, "/api/v1/status");
export const zoneReport = (gateway, zone = ZONE) => apiGet(gateway, `/api/v1/zones/${zone}`);

/** Waits until the edge has every zone as it is served now. */
export async function untilPublished(gateway) {
  const isInStep = ({ serial, edge }) => edge.reason !== undefined || (edge.serial === serial && edge.lag === 0);
  await waitUntil(
    async () => (await apiGet(gateway, "/api/v1/zones")).zones.every(isInStep),
    () => "the zones did not reach the edge",
  );
}
