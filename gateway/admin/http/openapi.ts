import { z } from "zod";
import { Problem } from "../../../schema/api.ts";
import { PACKAGE } from "../../platform/package.ts";
import type { RouteFacts } from "./route.ts";

const PATH_PARAMETER = /:(\w+)/g;
const IF_MATCH = {
  name: "If-Match",
  in: "header",
  description: "An ETag of the zone. If the zone has changed since, the reply is 412 and nothing is done.",
  schema: { type: "string" },
};

export function openApi(routes: readonly RouteFacts[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(PATH_PARAMETER, "{$1}");
    paths[path] = { ...paths[path], [route.method]: operationOf(route) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "Sheetbend", version: PACKAGE.version },
    security: [{ token: [] }],
    paths,
    components: {
      securitySchemes: { token: { type: "http", scheme: "bearer" } },
      responses: { refusal: { description: "Why nothing was done", content: jsonContent(Problem) } },
    },
  };
}

function operationOf({ id, path, summary, query, body, reply, conditional }: RouteFacts): object {
  const { properties = {}, required = [] } = query ? schemaOf(query) : {};
  const content = typeof reply === "string" ? { [reply]: {} } : reply && jsonContent(reply);
  return {
    operationId: id,
    summary,
    parameters: [
      ...Array.from(path.matchAll(PATH_PARAMETER), ([, name]) => ({
        name,
        in: "path",
        required: true,
        schema: { type: "string" },
      })),
      ...(conditional ? [IF_MATCH] : []),
      ...Object.entries(properties).map(([name, schema]) => ({
        name,
        in: "query",
        required: required.includes(name),
        schema,
      })),
    ],
    requestBody: body && { required: true, content: jsonContent(body) },
    responses: {
      [content ? 200 : 204]: { description: "Done", content },
      default: { $ref: "#/components/responses/refusal" },
    },
  };
}

function jsonContent(schema: z.ZodType): object {
  return { "application/json": { schema: schemaOf(schema) } };
}

/** As input, since that leaves a reply open to the fields that a later release adds. */
function schemaOf(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...plain } = z.toJSONSchema(schema, { io: "input" });
  return plain;
}
