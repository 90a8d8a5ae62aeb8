import type { Config } from "../../../schema/config/config.ts";
import type { KeyRing } from "../../authority/dnssec/keys/key-ring.ts";
import type { ListStyle } from "./list.ts";

/** What a verb of `sheetbend keys` is given. */
export interface Call {
  readonly ring: KeyRing;
  readonly args: readonly string[];
  readonly now: number;
  readonly config: Config;
  readonly style: ListStyle;
}
