// The API's shapes for looking into one zone: its record sets, its history, its serials and its DNSSEC steps.

import { z } from "zod";
import { Records, Zone } from "./api.ts";

const count = z.int().nonnegative();
const text = z.string().max(1024);
const limit = (most: number, usual: number) => z.coerce.number().int().min(1).max(most).default(usual);

export const RRsetSearch = z.object({
  search: text.default("").describe("Part of an owner, of a name or text in the data, or the start of an address."),
  type: text.optional(),
  after: z.string().max(2048).optional().describe("The `next` of the page before."),
  limit: limit(1000, 100),
});

export const RRsetPage = z.object({
  rrsets: z.array(
    z.object({
      owner: z.string(),
      type: z.string(),
      ttl: count,
      data: z.array(z.string()),
      maintained: z.boolean().describe("The server makes this set, and would undo an edit."),
    }),
  ),
  next: z.string().optional().describe("Absent on the last page."),
});

export const Difference = z
  .object({
    removed: Records.shape.records,
    added: Records.shape.records,
    omitted: count.describe("How many more records were removed or added."),
  })
  .describe("Without signatures, denial records, digests and the step of the serial.");

export const Version = z.object({
  serial: count,
  previousSerial: count,
  at: count.optional().describe("Unix seconds. Absent, like the source, if an earlier release made the version."),
  source: z.string().optional().describe("The key, address, file or part of the server that made it."),
  difference: Difference.optional().describe("A list leaves it out for a very large change."),
  canUndo: z.boolean(),
});

export const HistorySearch = z.object({
  from: z.coerce.number().int().nonnegative().optional().describe("The serial to start at. By default the latest."),
  limit: limit(100, 20),
});

export const History = z.object({
  versions: z.array(Version).describe("The newest first."),
  next: count.optional().describe("The `from` of the next page, if there is one."),
});

export const Serials = z.object({
  gateway: count.optional(),
  edge: Zone.shape.edge,
  secondaries: z.array(
    z.object({
      remote: z.string(),
      address: z.string(),
      serial: count.optional(),
      behind: z.boolean(),
      error: z.string().optional().describe("Why there is no serial."),
    }),
  ),
});

export const DnssecSteps = z.object({
  steps: z.array(z.object({ title: z.string(), state: z.enum(["done", "now", "later"]) })),
  next: z.string().describe("What the operator should do now."),
  awaitsDs: z.boolean().describe("A KSK waits for its DS to be confirmed."),
  ds: z
    .array(
      z.object({
        keyTag: count,
        algorithm: count,
        algorithmName: z.string(),
        digestType: count,
        digest: z.string(),
        flags: count.optional(),
        publicKey: z.string().optional().describe("With the flags, for a registrar that asks for the DNSKEY."),
      }),
    )
    .describe("What the parent should have now."),
});

export type RRsetSearch = z.infer<typeof RRsetSearch>;
export type RRsetPage = z.infer<typeof RRsetPage>;
export type Difference = z.infer<typeof Difference>;
export type Version = z.infer<typeof Version>;
export type HistorySearch = z.infer<typeof HistorySearch>;
export type History = z.infer<typeof History>;
export type Serials = z.infer<typeof Serials>;
export type DnssecSteps = z.infer<typeof DnssecSteps>;
