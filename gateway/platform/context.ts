import type { Config } from "../../schema/config/config.ts";
import type { Clock } from "./clock.ts";
import type { Log } from "./log/log.ts";
import type { Background } from "./threads/background.ts";

/** What every part may use, and the `Parts` that this one uses besides. */
export type Context<Parts = unknown> = Readonly<Parts> & {
  /** The one in force, which a reload replaces. */
  readonly config: Config;
  readonly clock: Clock;
  readonly log: Log;
  readonly background: Background;
};

export function given<Base extends Context, Parts extends object>(context: Base, parts: Parts): Base & Parts {
  return {
    ...context,
    ...parts,
    get config() {
      return context.config;
    },
  };
}
