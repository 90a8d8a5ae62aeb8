import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import * as fc from "fast-check";
import { encodeQuery } from "../../support/dns-client.ts";
import { TcpConnection } from "../../support/transports.ts";
import { checkAtRest, checkTransferSlot, namesIn } from "./model.ts";
import { soa, updateOf, ZONE } from "./network.ts";

/** Enough names for signing and storing to take a while. */
const FILLERS = 150;

function additions(name, size) {
  const fillers = Array.from({ length: size === "large" ? FILLERS : 0 }, (_, i) => `filler${i}.${name}`);
  return [name, ...fillers].map((owner) => `add ${owner} 300 TXT x`);
}

/** A command may be refused, or meet a gateway that is restarting. It must end, though. */
const mayFail = (work) => work.catch(() => {});

function change(model, network, { isHeld }, send) {
  const name = model.newName();
  model.unanswered.set(name, { isHeld });
  const answered = send(name).then(
    (isTaken) => model.unanswered.delete(name) && isTaken && model.acknowledged.add(name),
  );
  network.begin(name, answered);
}

export function update(model, network, size) {
  change(model, network, { isHeld: model.isFrozen }, (name) => network.update(network.gateway, additions(name, size)));
}

function patch(model, network) {
  change(model, network, { isHeld: false }, async (owner) => {
    const body = { rrsets: [{ owner, type: "TXT", ttl: 300, data: ["x"] }] };
    return (await mayFail(network.api.call(`PATCH /api/v1/zones/${ZONE}/records`, { body })))?.status < 300;
  });
}

function updateUpstream(model, network, size) {
  change(model, network, { isHeld: false }, (name) => network.update(network.upstream, additions(name, size)));
}

async function hangUp(model, network, request, manner) {
  const connection = await mayFail(TcpConnection.open(network.gateway));
  if (!connection) return;
  connection.send(request === "AXFR" ? encodeQuery(`${ZONE} AXFR`) : updateOf(additions(model.newName(), "small")));
  const leave = () => (manner === "reset" ? connection.socket.resetAndDestroy() : connection.close());
  network.begin("a hang-up", pause(1).then(leave));
}

function reload(model, network) {
  network.configure(model);
  network.reloading = network.begin("a reload", network.gateway.reload());
}

async function move(model, network, source) {
  await network.configured();
  const changesRole = (source === "upstream") !== (model.source === "upstream");
  if (changesRole) await handOver(model, network, source);
  model.source = source;
  reload(model, network);
  // Until the reload is over, nobody can say which primary a new change would reach.
  if (changesRole) await network.configured();
}

/** The zone gets another primary, which owes clients only what it is known to have. */
async function handOver(model, network, source) {
  const { upstream, gateway } = network;
  // An update that a freeze holds has yet to be judged, so the new primary answers for it.
  for (const [name, { isHeld }] of model.unanswered)
    if (!isHeld || source !== "upstream") model.unanswered.delete(name);
  model.see(await gateway.version(ZONE));
  if (source === "upstream") {
    // As an operator must, or the gateway would take the new primary's zone for an old one.
    const serial = Math.max(model.seen.serial, (await upstream.version(ZONE)).serial) + 1000;
    assert(await network.update(upstream, [`add ${soa(serial)}`]));
    model.acknowledged.clear();
  } else {
    model.acknowledged = namesIn(model.seen).intersection(namesIn(await upstream.version(ZONE)));
  }
}

async function sign(model, network) {
  await network.configured();
  model.isSigned = true;
  reload(model, network);
}

async function reloadUnchanged(model, network) {
  await network.wait("a restart", network.restarting);
  const earlier = network.reloading;
  reload(model, network);
  network.reloading = Promise.all([earlier, network.reloading]);
}

async function removeAndAdd(model, network) {
  await network.configured();
  await network.wait("a purge", network.purging);
  network.configure({ ...model, source: "nowhere" });
  await network.wait("a reload", network.gateway.reload());
  model.thawed();
  model.mayAwaitRefresh ||= model.source === "upstream";
  reload(model, network);
  await network.configured();
}

export async function restart(model, network) {
  await network.wait("a restart", network.restarting);
  model.thawed();
  model.mayAwaitRefresh ||= model.source === "upstream";
  const restarted = network.gateway.stop().then(() => network.gateway.start());
  network.restarting = network.begin("a restart", restarted);
}

async function freeze(model, network) {
  await network.wait("a restart", network.restarting);
  await network.wait("zone-freeze", network.gateway.control(`zone-freeze ${ZONE}`));
  model.isFrozen = true;
}

async function thaw(model, network) {
  await network.wait("a restart", network.restarting);
  model.thawed();
  await network.wait("zone-thaw", network.gateway.control(`zone-thaw ${ZONE}`));
}

function control(_, network, server, verb) {
  network.begin(`${verb} on the ${server}`, mayFail(network[server].control(`${verb} ${ZONE}`)));
}

/** Only what can be had again is purged: from the primary, or from the zone file that a stop writes. */
async function purge(model, network, what) {
  if (what === "secondary") return control(model, network, "secondary", "zone-purge");
  const line = what === "orphans" ? "zone-purge -- +orphan" : `zone-purge ${ZONE} +${what}`;
  const purged = network.begin(line, mayFail(network.gateway.control(line)));
  network.purging = Promise.all([network.purging, purged]);
}

/**
 * A step starts its work and leaves it running. The next follows at once, or after some milliseconds in which the
 * zone is looked at, so that it meets the work at different stages.
 */
function command(step, choices = [], check = (_model, ..._args) => true) {
  const gaps = fc.constantFrom(0, 0, 0, 1, 5, 25);
  return fc.tuple(gaps, ...choices.map((values) => fc.constantFrom(...values))).map(([gap, ...args]) => ({
    check: (model) => check(model, ...args),
    async run(model, network) {
      network.log.push(`> ${this}`);
      await step(model, network, ...args);
      if (gap === 0) return;
      await pause(gap);
      model.see(await network.gateway.version(ZONE));
    },
    toString: () => `${step.name}(${args.join(", ")})${gap > 0 ? ` +${gap}ms` : ""}`,
  }));
}

const passSeconds = (_, network, seconds) => network.clock.advance(seconds);
const transferAnother = (_, network) => checkTransferSlot(network);

const SIZES = ["small", "large"];
const SOURCES = ["file", "folder", "upstream"];
const often = (arbitrary) => [arbitrary, arbitrary, arbitrary];

export const settings = fc.record(
  { source: fc.constantFrom(...SOURCES), isSigned: fc.boolean(), sync: fc.constantFrom(0, 30, -1) },
  { noNullPrototype: true },
);

export const COMMANDS = [
  ...often(command(update, [SIZES])),
  ...often(command(move, [SOURCES], (model, source) => source !== model.source)),
  command(patch),
  command(updateUpstream, [SIZES], (model) => model.source === "upstream"),
  command(hangUp, [
    ["UPDATE", "AXFR"],
    ["close", "reset"],
  ]),
  command(sign, [], (model) => !model.isSigned),
  command(reloadUnchanged),
  command(removeAndAdd),
  command(restart),
  command(freeze, [], (model) => !model.isFrozen),
  command(thaw, [], (model) => model.isFrozen),
  command(control, [["gateway"], ["zone-retransfer", "zone-refresh", "zone-reload", "zone-flush", "zone-sign"]]),
  command(control, [["secondary"], ["zone-retransfer", "zone-refresh"]]),
  command(
    purge,
    [["secondary", "orphans", "timers", "journal"]],
    (model, what) => what !== "journal" || model.sync >= 0,
  ),
  command(passSeconds, [[1, 5, 60]]),
  command(transferAnother),
  command(checkAtRest),
];
