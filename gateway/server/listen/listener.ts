import { InputError } from "../../../engine/problem.ts";
import type { Config, Endpoint } from "../../../schema/config/config.ts";
import type { Context } from "../../platform/context.ts";
import type { Log } from "../../platform/log/log.ts";
import { errorCode, systemProblem } from "../../platform/system-error.ts";
import type { Dispatcher } from "../serve/dispatcher.ts";
import type { Snapshots } from "../serve/snapshots.ts";

/** What listeners need of the gateway. */
export type ListenContext = Context<{ dispatcher: Dispatcher; snapshots: Snapshots }>;

export type StreamLimits = ReturnType<typeof limitsOf>;

/** The options that connections are held to, as a thread can be sent them. */
export function limitsOf({ server }: Config) {
  return {
    "tcp-idle-timeout": server["tcp-idle-timeout"],
    "tcp-io-timeout": server["tcp-io-timeout"],
    "tcp-max-clients": server["tcp-max-clients"],
    "proxy-allowlist": server["proxy-allowlist"],
  };
}

/** What connections need, on whichever thread they are. */
export interface StreamContext extends Pick<ListenContext, "clock" | "dispatcher"> {
  readonly config: { readonly server: StreamLimits };
  readonly log: Pick<Log, "throttled">;
  readonly snapshots: Pick<Snapshots, "current">;
}

export interface UdpListener {
  bind(endpoints: readonly Endpoint[]): Promise<void>;
  /** Begins to answer. */
  start(): Promise<void>;
  stop(): Promise<void>;
}

export type Place = Endpoint | { readonly path: string };

export function formatPlace(place: Place): string {
  return "path" in place ? place.path : `${place.host}@${place.port}`;
}

export function listenProblem(protocol: string, place: Place, error: unknown): InputError {
  const attempt = `cannot listen on ${formatPlace(place)} (${protocol})`;
  if (errorCode(error) !== "EACCES" || "path" in place) return systemProblem(attempt, error);
  const fix = "run as root or with CAP_NET_BIND_SERVICE, or choose a port above 1023";
  return new InputError({ cause: `${attempt}: permission is denied`, fix });
}
