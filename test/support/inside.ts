// What tests need of a running gateway's parts, since no operator or client can do or see it.

import { setImmediate } from "node:timers/promises";
import { onTestFinished, vi } from "vitest";
import { partsOf } from "./gateway.ts";

/** Waits until no commit is under way, nor follows at once from the last. */
export async function atRest(gateway) {
  const settled = () => Promise.all(Array.from(partsOf(gateway).zones, (zone) => zone.settled()));
  for (let isBusy = true; isBusy; ) {
    await settled();
    await setImmediate();
    await setImmediate();
    isBusy = await Promise.race([settled().then(() => false), setImmediate(true)]);
  }
}

/** Waits for the publish that is under way, whether or not it succeeds. */
export const edgeAtRest = (gateway) => partsOf(gateway).edge.settled();

export const catalogsAtRest = (gateway) => partsOf(gateway).catalogs.settled();

/** Has every provider look for changes now, and waits until they are served. */
export const pollProviders = (gateway) => partsOf(gateway).providers.poll();

/** Puts a step before or after those of every commit. Gives the function that takes it out again. */
export function addCommitStep(gateway, place: "first" | "last", step) {
  const { steps } = partsOf(gateway).zones;
  steps.splice(place === "first" ? 0 : steps.length, 0, step);
  return () => void steps.splice(steps.indexOf(step), 1);
}

/** Stops the next update at a step of its commit, as signing a large one or a slow disk would. */
export function pauseNextUpdate(gateway, step = "complete") {
  const [reached, resumed] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  addCommitStep(gateway, "first", {
    async [step]({ kind }, next) {
      if (kind !== "edit") return next;
      reached.resolve();
      await resumed.promise;
      return next;
    },
  });
  onTestFinished(() => resumed.resolve());
  return { reached: reached.promise, resume: resumed.resolve };
}

/** Hands the gateway a message as if `client` had sent it. `send` takes the replies of a transfer. */
export const receiveFrom = (gateway, client, message, send = undefined) =>
  partsOf(gateway).dispatcher.dispatch(message, client, send);

/** The primary's serial that a signing secondary remembers, which no report shows. */
export const primarySerialAt = (gateway) => partsOf(gateway).zones.get("example.org.").primarySerial;

/** Hears what would go out on D-Bus, with no bus. */
export const onDnssecEvent = (gateway, event, listener) => void partsOf(gateway).events.on(event, listener);

/** Counts the updates that have passed the ACL, since one that waits shows nothing. */
export function countUpdates(gateway) {
  const { mock } = vi.spyOn(partsOf(gateway).router.handlers, "update");
  return () => mock.calls.length;
}

/** Counts the gateway's own lookups that are under way, such as those of ALIAS targets. */
export function countLookUps(gateway) {
  const { mock } = vi.spyOn(partsOf(gateway).resolvers, "lookUp");
  return () => mock.calls.length - mock.settledResults.filter(({ type }) => type !== "incomplete").length;
}

/** The API shows this too, but it reads its counters every ten seconds, which makes days on a fake clock slow. */
export function nextKeyEvent(gateway) {
  const { keys, zones } = partsOf(gateway);
  return keys.timeline(zones.get("example.org.")).next;
}
