import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { encodeQuery } from "../../support/dns-client.ts";
import { TcpConnection } from "../../support/transports.ts";
import { BYSTANDER, PATIENCE_MS, REFRESH, TCP_CLIENTS, ZONE } from "./network.ts";

const typeOf = (record) => record.split(" ")[2];
const ofType = (type, { records }) => records.filter((record) => typeOf(record) === type);
const difference = (these, those) => [...new Set(these).difference(new Set(those))];

/** Each change adds a name of its own, so the names tell which changes a version has. */
export const namesIn = (version) => new Set(ofType("TXT", version).map((record) => record.split(".")[0]));

/** What the operator has set, and what clients have been promised. Races have several right outcomes, so no more. */
export class Model {
  source;
  isSigned;
  /** `zonefile-sync`. */
  sync;
  isFrozen = false;
  /** The gateway was away while it was a secondary, so it may have dropped a NOTIFY that it had answered. */
  mayAwaitRefresh = false;
  /** The names that the zone must have from now on. */
  acknowledged = new Set<string>();
  /** The changes with no reply yet, by name. A change of role takes out those that either role may have had. */
  unanswered = new Map<string, { isHeld: boolean }>();
  /** The last version that the gateway was seen to serve. */
  seen;
  #changes = 0;
  #ksks;

  constructor(settings) {
    Object.assign(this, settings);
  }

  newName = () => `change${++this.#changes}`;

  thawed() {
    this.isFrozen = false;
    for (const change of this.unanswered.values()) change.isHeld = false;
  }

  /** Holds a version that the gateway serves against those before it. */
  see(version) {
    if (version === undefined) return;
    const { serial, records } = this.seen ?? version;
    assert(version.serial >= serial, `the serial went back from ${serial} to ${version.serial}`);
    if (version.serial === serial) {
      const [changed] = [...difference(version.records, records), ...difference(records, version.records)];
      assert(changed === undefined, `records changed under serial ${serial}, such as ${changed}`);
    }
    this.seen = version;
    const ksks = ofType("DNSKEY", version).flatMap((record) => record.match(/DNSKEY 257 .*/) ?? []);
    if (ksks.length > 0) this.#ksks ??= ksks;
    assert.deepEqual(ksks, this.#ksks ?? [], `serial ${version.serial} has lost the KSK`);
  }
}

/** Thaws the zone, lets all work end, and has every follower reach a version with all acknowledged changes. */
export async function checkAtRest(model, network) {
  const { gateway, clock } = network;
  await network.configured();
  await network.wait("zone-thaw", gateway.control(`zone-thaw ${ZONE}`));
  model.thawed();
  await network.finish();
  if (model.mayAwaitRefresh) await clock.advance(REFRESH);
  model.mayAwaitRefresh = false;
  const [deadline, latest] = [performance.now() + PATIENCE_MS, clock.elapsed() + REFRESH / 4];
  for (let lag = await whoLags(model, network); lag; lag = await whoLags(model, network)) {
    assert(performance.now() < deadline && clock.elapsed() < latest, lag);
    await clock.advance(1);
    await pause(10);
  }
}

async function whoLags(model, { upstream, gateway, secondary, edge }) {
  const version = await gateway.version(ZONE);
  if (version === undefined) return "the gateway does not serve the zone";
  model.see(version);
  const names = namesIn(version);
  const origin = model.source === "upstream" ? await upstream.version(ZONE) : version;
  const lost = difference(model.acknowledged, namesIn(origin));
  assert(lost.length === 0, `acknowledged, and lost: ${lost}`);
  if (`${ofType("TXT", origin)}` !== `${ofType("TXT", version)}`) return "the gateway differs from its primary";
  if (model.isSigned && ofType("DNSKEY", version).length === 0) return "the zone is not signed";
  const copy = await secondary.version(ZONE);
  if (`${copy?.records}` !== `${version.records}`) {
    return `the secondary's serial ${copy?.serial} differs from the gateway's ${version.serial}`;
  }
  // A location that has just started has the newest version.
  const location = `at${performance.now()}`;
  const asked = [`${ZONE} SOA`, `${ZONE} DNSKEY`, ...[...names].map((name) => `${name}.${ZONE} TXT`)];
  for (const question of new Set(asked.filter((question) => !question.startsWith("filler")))) {
    const [name, type] = question.split(" ");
    const expected = ofType(type, version).filter((record) => record.startsWith(`${name}. `));
    const { answer } = await edge.askAt(location, question);
    if (`${answer.sort()}` !== `${expected}`) return `the edge answers ${question} with [${answer}], not [${expected}]`;
  }
}

/** Frozen or not, the zone under test must leave the transfer slot to others. */
export async function checkTransferSlot(network) {
  await network.configured();
  await network.wait("another zone's transfer", network.gateway.control(`zone-retransfer ${BYSTANDER}`));
}

/** If a connection that has gone still counted, one of these would be closed to make room, or refused. */
export async function checkTcpSlots({ gateway }) {
  const connections = [];
  const isAnswered = (connection) => {
    connection.send(encodeQuery(`${ZONE} SOA`));
    return connection.receive();
  };
  try {
    while (connections.length < TCP_CLIENTS) {
      connections.push(await TcpConnection.open(gateway));
      await isAnswered(connections.at(-1));
    }
    const served = (await Promise.all(connections.map(isAnswered))).filter(Boolean).length;
    assert(served === TCP_CLIENTS, `only ${served} of ${TCP_CLIENTS} TCP slots are free`);
  } finally {
    for (const connection of connections) connection.close();
  }
}

export async function checkNoAlarms({ servers }) {
  const left = () => servers.flatMap(({ timers }) => [...timers]);
  // A socket's timer goes with its "close" event, which may follow the stop.
  for (let turn = 0; turn < 100 && left().length > 0; turn++) await pause(10);
  assert(left().length === 0, `after the stop, ${left()[0]?.stack}`);
}
