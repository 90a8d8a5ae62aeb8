import { pathToFileURL } from "node:url";
import { parentPort, workerData } from "node:worker_threads";
import { recordsOf, Zone } from "../../../engine/image/zone.ts";
import { canonicalText, parseName } from "../../../engine/name.ts";
import { messageOf } from "../../../engine/problem.ts";
import { formatRecord } from "../../../engine/records/rdata.ts";
import { decodeMessage } from "../../../engine/wire/message.ts";
import { reply } from "../../platform/threads/calls.ts";
import { answerOf, encodeAnswer, questionOf } from "./answers.ts";
import type { Plugin, PluginHooks, ZoneReader } from "./api.ts";
import type { FromPlugin, PluginCalls, PluginSetup, ToPlugin } from "./protocol.ts";

// The thread that one plugin runs in.

const setup: PluginSetup = workerData;
const zones = new Map(setup.zones);
const send = (message: FromPlugin): void => parentPort?.postMessage(message);

const zoneReader: ZoneReader = {
  names: () => [...zones.keys()],
  records(zoneName, name) {
    const shared = zones.get(canonicalText(parseName(zoneName)));
    if (shared === undefined) return [];
    const zone = Zone.fromShared(shared);
    if (name === undefined) return zone.records().map(formatRecord);
    const node = zone.names.get(parseName(name, zone.origin));
    return node === undefined ? [] : recordsOf(node).map(formatRecord);
  },
};

async function start({ id, file, options }: PluginSetup): Promise<PluginHooks> {
  const { default: plugin }: { default?: Plugin } = await import(pathToFileURL(file).href);
  if (typeof plugin !== "function") throw new Error(`${file} has no function as its default export`);
  const pairs = options.map((text) => [text.slice(0, text.indexOf("=")), text.slice(text.indexOf("=") + 1)]);
  const log = (message: string): void => send({ kind: "log", severity: "info", message: String(message) });
  return (await plugin({ id, options: Object.fromEntries(pairs), zones: zoneReader, log })) ?? {};
}

function lacks(hook: keyof PluginHooks): never {
  throw new Error(`it has no ${hook} hook`);
}

function callsOf(hooks: PluginHooks): PluginCalls {
  return {
    ping: async () => {},
    async resolve(message, client) {
      const query = decodeMessage(message);
      const answer = await (hooks.resolve ? hooks.resolve(questionOf(query, client)) : lacks("resolve"));
      return answer ? encodeAnswer(query, answer) : undefined;
    },
    async answer(message, client, own) {
      const query = decodeMessage(message);
      const answer = await (hooks.answer
        ? hooks.answer(questionOf(query, client), answerOf(decodeMessage(own)))
        : lacks("answer"));
      return answer ? encodeAnswer(query, answer) : undefined;
    },
    async zones() {
      const provided = await (hooks.zones ? hooks.zones() : lacks("zones"));
      if (
        Array.isArray(provided) &&
        provided.every((zone) => typeof zone?.name === "string" && typeof zone.text === "string")
      ) {
        return provided.map(({ name, text }) => ({ name, text }));
      }
      throw new Error("its zones hook must return a list of { name, text }");
    },
    stop: async () => hooks.stop?.(),
  };
}

// An error that escapes a plugin's own callback belongs to no query, and need not end the thread.
process.on("uncaughtException", (error) => send({ kind: "log", severity: "error", message: messageOf(error) }));

const started = start(setup).then(callsOf);
// Each call reports a failed start.
started.catch(() => {});

parentPort?.on("message", async (message: ToPlugin) => {
  if (message.kind === "zone") zones.set(message.name, message.contents);
  else if (message.kind === "removal") zones.delete(message.name);
  else {
    const perform = (calls: PluginCalls): unknown => {
      Atomics.store(setup.lastTaken, 0, message.number);
      return Reflect.apply(Reflect.get(calls, message.name), calls, message.args);
    };
    // A plugin may throw what cannot cross threads.
    await reply(message, () => started.then(perform).catch((error) => Promise.reject(messageOf(error))));
  }
});
