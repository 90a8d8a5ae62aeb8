import { callVerbs } from "./calls.ts";
import { configVerbs } from "./config.ts";
import { recordVerbs } from "./records.ts";
import { serverVerbs } from "./server.ts";
import { storageVerbs } from "./storage.ts";
import type { Verb } from "./verb.ts";
import { zoneEventVerbs } from "./zone-events.ts";
import { zoneStatusVerbs } from "./zone-status.ts";

export const VERBS: ReadonlyMap<string, Verb> = new Map(
  [serverVerbs, zoneStatusVerbs, zoneEventVerbs, storageVerbs, recordVerbs, configVerbs, callVerbs].flatMap((verbs) =>
    Object.entries(verbs),
  ),
);
