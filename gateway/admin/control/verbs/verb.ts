import { messageOf } from "../../../../engine/problem.ts";
import { Refusal } from "../../../platform/refusal.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { RunningGateway } from "../../operations/running-gateway.ts";
import { findZone } from "../../operations/status.ts";
import type { Fields, Unit } from "../protocol.ts";

/** The client has left or has stopped reading. */
export class Hangup extends Error {}

/** The way back to the client. */
export interface Exchange {
  readonly gateway: RunningGateway;
  send(units: Iterable<Unit>): Promise<void>;
  /** Logs the error, and sends the request back with it. */
  refuse(request: Fields, error: unknown): Promise<void>;
  afterReply(work: () => void): void;
}

/** A command with several arguments, such as zones, comes as one request for each. A throw refuses them all. */
export type Verb = (exchange: Exchange, requests: readonly Fields[]) => void | Promise<void>;
export type Verbs = Readonly<Record<string, Verb>>;

type Answer<Arguments extends unknown[]> =
  ((...args: Arguments) => Iterable<Unit> | Promise<Iterable<Unit>>) | ((...args: Arguments) => void | Promise<void>);

/** A refused request does not stop those after it. */
export function perRequest(answer: Answer<[RunningGateway, Fields]>): Verb {
  return async (exchange, requests) => {
    for (const request of requests) {
      try {
        await exchange.send((await answer(exchange.gateway, request)) ?? []);
      } catch (error) {
        await exchange.refuse(request, error);
      }
    }
  };
}

/** A request that names no zone is for every zone that `concerns` it. */
export function perZone(
  answer: Answer<[RunningGateway, ManagedZone, Fields]>,
  concerns: (gateway: RunningGateway, zone: ManagedZone) => boolean = () => true,
): Verb {
  return async (exchange, requests) => {
    const { gateway } = exchange;
    for (const request of requests) {
      const failures: Failure[] = [];
      const named = await namedZone(exchange, request);
      for (const zone of request.zone === undefined ? allZones(gateway).filter((z) => concerns(gateway, z)) : named) {
        try {
          await exchange.send((await answer(gateway, zone, request)) ?? []);
        } catch (error) {
          if (error instanceof Hangup) throw error;
          failures.push({ zone, error });
        }
      }
      await tellFailures(exchange, request, failures);
    }
  };
}

interface Failure {
  readonly zone: ManagedZone;
  readonly error: unknown;
}

/** Empty when the request names no zone, or one that is refused. */
export async function namedZone(exchange: Exchange, request: Fields): Promise<ManagedZone[]> {
  try {
    return request.zone === undefined ? [] : [findZone(exchange.gateway, request.zone)];
  } catch (error) {
    await exchange.refuse(request, error);
    return [];
  }
}

export function allZones({ zones }: RunningGateway): ManagedZone[] {
  return [...zones].sort((a, b) => Buffer.compare(a.origin, b.origin));
}

export async function tellFailures(exchange: Exchange, request: Fields, failures: readonly Failure[]): Promise<void> {
  if (failures.length === 0) return;
  const [first] = failures;
  if (request.zone !== undefined) return exchange.refuse(request, first.error);
  for (const failure of failures) logFailure(exchange.gateway, request, failure);
  const others = failures.length > 1 ? ` and ${failures.length - 1} more` : "";
  const problem = { cause: `it failed for ${first.zone.name}${others}`, fix: "see the server's log for why" };
  await exchange.refuse(request, new Refusal("some-zones-failed", problem));
}

export function logFailure({ log }: RunningGateway, { command }: Fields, { zone, error }: Partial<Failure>): void {
  log.error({ category: "control", op: "control", zone: zone?.name }, `${command} failed: ${messageOf(error)}`);
}

export function required(request: Fields, field: keyof Fields): string {
  const value = request[field];
  if (value !== undefined) return value;
  throw new Refusal("invalid", { cause: `the request has no ${field}`, fix: "give one" });
}

/** The names whose letters the request's filter has. With none of them, all. */
export function chosen<Name extends string>(
  letters: Readonly<Record<Name, string>>,
  { filter = "" }: Fields,
): Set<Name> {
  const names = Object.keys(letters) as Name[];
  const named = names.filter((name) => filter.includes(letters[name]));
  return new Set(named.length > 0 ? named : names);
}
