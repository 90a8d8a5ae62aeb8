import { formatName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Class } from "../../../engine/protocol.ts";
import { typeName } from "../../../engine/records/types.ts";
import type { Explanation } from "../../../schema/api.ts";
import { type ControlTarget, callGateway } from "../../admin/control/client.ts";
import { type QueryOptions, readArguments } from "./arguments.ts";

/** The gateway is asked over its control socket, so that nobody on the network can learn how it is set up. */
export async function explainedText(
  words: readonly string[],
  given: QueryOptions,
  target: ControlTarget,
): Promise<string> {
  const { server, question, options } = readArguments(words, given);
  if (server.transport === "https" || question.class !== Class.IN) {
    const cause = "--explain takes only ordinary queries to a gateway";
    throw new InputError({ cause, fix: "leave out the URL and the class, and name its config with -c" });
  }
  const explanation = await callGateway<Explanation>(target, "explain", {
    name: formatName(question.name),
    type: typeName(question.type),
    client: options.source,
    transport: server.transport,
    dnssec: `${options.dnssec === true}`,
  });
  if (options.json) return JSON.stringify(explanation);
  return [...explanation.steps.map((step) => `;; ${step}`), ...(options.short ? [] : ["", ...explanation.reply])].join(
    "\n",
  );
}
