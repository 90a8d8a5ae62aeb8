import type { Config } from "../../schema/config/config.ts";

/** A part of the gateway with a life of its own. The gateway calls each step on all services in order. */
export interface Service {
  /** Takes what may need privileges, such as ports. A throw ends the start. */
  open?(): void | Promise<void>;
  /** Opens stored state and hooks into the zones, none of which is known yet. A throw ends the start. */
  prepare?(): void | Promise<void>;
  /** Declares zones beyond the config's, at a start and at each reload. Resolves once they have had a load. */
  declare?(): Promise<void>;
  /** Every zone that was declared has had its load, at a start and at each reload. */
  loaded?(): void;
  /** The zones have had their first load or, with `async-start`, are having it. */
  start?(): void | Promise<void>;
  /** The gateway has a new config, and its zones are about to follow. */
  reconfigure?(previous: Config): void | Promise<void>;
  /** The zones have followed the new config. */
  reloaded?(): void | Promise<void>;
  /** In reverse order, and also after a start that failed part-way. */
  stop?(): void | Promise<void>;
}
