import { readFileSync } from "node:fs";
import { join } from "node:path";
import { transform } from "esbuild";
import type { DesiredState, DesiredZone } from "../../../gateway/authority/publish/desired-state.ts";
import { Publisher } from "../../../gateway/authority/publish/publisher.ts";
import { EdgeClient } from "../../../gateway/client/edge/client.ts";
import { EMPTY_HEAD } from "../../../schema/edge/head.ts";
import { ask } from "../../support/dns-client.ts";
import { deployedBundle, startWorkerd } from "../../support/workerd.ts";
import { zoneOf } from "../../support/zones.ts";

/** The deployed bundle inside instrumented-worker.js. Publishes go to the location "home". */
export async function startInstrumented(variables: Record<string, string> = {}) {
  const { code } = await transform(await deployedBundle(), { format: "iife", globalName: "bundle" });
  const modules = {
    "worker.js": readFileSync(join(import.meta.dirname, "instrumented-worker.js"), "utf8"),
    "isolate.js": `export function newIsolate() {\n${code}\nreturn bundle.default; }`,
  };
  const workerd = await startWorkerd({ modules, variables });
  const control = async (name: string, argument: unknown = null) => {
    const response = await fetch(`${workerd.url}/control/${name}`, { method: "POST", body: JSON.stringify(argument) });
    if (!response.ok) throw new Error(await response.text());
    return response.json();
  };
  const client = new EdgeClient(workerd);
  const askAt = (location: string, question: string, options?) =>
    ask(`${workerd.dohUrl}?location=${location}`, question, options);
  let colds = 0;
  return {
    ...workerd,
    client,
    control,
    askAt,
    /** The answer's data, or else the rcode, from one location; by default from one that has just started. */
    async answer(question: string, location = `cold${colds++}`): Promise<string> {
      const { rcode, answer } = await askAt(location, question);
      return answer.length > 0 ? answer.map((record) => record.split(" ").slice(3).join(" ")).join(", ") : rcode;
    },
    async publish(zonesByName: DesiredZone[], { publisher = "a", through = client, ...options } = {}) {
      return new Publisher().publish(through, desired(zonesByName, publisher), {
        now: await control("now"),
        ...options,
      });
    },
  };
}

export function desired(zonesByName: DesiredZone[], publisher = "a"): DesiredState {
  return {
    publisher,
    settings: EMPTY_HEAD.settings,
    complete: true,
    zonesByName: new Map(zonesByName.map((o) => [o.name, o])),
  };
}

export function zoneText(serial: number, records = ""): string {
  return `$TTL 300\n@ SOA ns hostmaster ${serial} 3600 600 86400 300\n@ NS ns\nns A 192.0.2.53\n${records}\n`;
}

export function wanted(name: string, serial: number, records = ""): DesiredZone {
  return { name, zone: zoneOf(zoneText(serial, records), name) };
}

/** Enough records for a zone to have pages below its root, each with `text`. */
export function hosts(text: string, count = 1500): string {
  return Array.from({ length: count }, (_, i) => `h${i} TXT ${text}`).join("\n");
}
