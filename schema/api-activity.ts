// The API's shapes for what the server has been doing: its traffic and its log.

import { z } from "zod";

const rate = z.number().describe("Per second.");
const severity = z.enum(["critical", "error", "warning", "notice", "info"]);

export const Traffic = z.object({
  points: z
    .array(z.object({ at: z.number().describe("Unix seconds."), rcodes: z.record(z.string(), rate) }))
    .describe("Each has the rates since the one before. The last is now."),
  latency: z
    .array(z.object({ path: z.string(), median: z.number(), p99: z.number() }))
    .describe("Over the last five minutes, in seconds, as the upper bounds of histogram buckets."),
  blocked: z
    .array(z.object({ name: z.string(), at: z.number() }))
    .describe("The names blocked last, the newest first."),
});

export const LogSearch = z.object({
  severity: severity.default("info").describe("The least that is wanted."),
  zone: z.string().max(1024).optional(),
  search: z.string().max(1024).default("").describe("Part of the line, in any letter case."),
  limit: z.coerce.number().int().min(1).max(1000).default(200),
});

export const LogLines = z.object({
  lines: z
    .array(z.object({ at: z.number().describe("Unix seconds."), severity: z.string(), text: z.string() }))
    .describe("The newest first."),
});

export type Traffic = z.infer<typeof Traffic>;
export type LogSearch = z.infer<typeof LogSearch>;
export type LogLines = z.infer<typeof LogLines>;
