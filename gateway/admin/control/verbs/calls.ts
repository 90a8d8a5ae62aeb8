import { Refusal } from "../../../platform/refusal.ts";
import type { RunningGateway } from "../../operations/running-gateway.ts";
import { serverStatus } from "../../operations/status.ts";
import { CALL_COMMAND, type Unit } from "../protocol.ts";
import { perRequest, required, type Verbs } from "./verb.ts";

/** Sheetbend's own calls, which take and give JSON. `callGateway` is the other end. */
const CALLS: Readonly<Record<string, (gateway: RunningGateway, argument: unknown) => unknown>> = {
  status: serverStatus,
  doctor: async (gateway) => (await import("../../doctor/examine.ts")).examine(gateway),
  explain: async (gateway, question) => (await import("../../operations/explain.ts")).explain(gateway, question),
};

/** At four bytes a character, a piece still fits in one item. */
const PIECE = /.{1,16000}/gsu;

export const callVerbs: Verbs = {
  [CALL_COMMAND]: perRequest(async (gateway, request) => {
    const name = required(request, "item");
    if (!Object.hasOwn(CALLS, name)) {
      throw new Refusal("unsupported", { cause: "the running server lacks this call", fix: "upgrade and restart it" });
    }
    const text = JSON.stringify((await CALLS[name](gateway, readJson(request.data ?? "null"))) ?? null);
    return text.matchAll(PIECE).map(([data]): Unit => ({ kind: "data", data }));
  }),
};

function readJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Refusal("malformed", { cause: "the argument is not JSON", fix: "use the sheetbend command" });
  }
}
