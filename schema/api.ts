// What the HTTP API takes and gives. The types, the checks of a request and the OpenAPI description all come from here.

import { z } from "zod";

const MAX_CHANGES = 10_000;
const MAX_PAGE = 1000;

const count = z.int().nonnegative();
const time = (what: string) => z.number().optional().describe(`${what}, in Unix seconds.`);
const name = z.string().min(1).max(1024);

export const Problem = z.object({
  reason: z.string().describe("A fixed word for programs."),
  cause: z.string(),
  fix: z.string(),
  field: z.string().optional().describe("The part of the request at fault, such as rrsets.0.data.1."),
});

export const Status = z.object({
  version: z.string(),
  startedAt: z.int().describe("Unix seconds."),
  uptime: count,
  zones: z.object({ primary: count, secondary: count, loaded: count }),
  providers: count,
  resolvers: count,
  plugins: count,
  workers: z.object({ udp: count, tcp: count, background: count }),
  connections: z.object({ open: count, max: count }).describe("Over TCP, TLS and HTTPS together."),
  totals: z.object({ udpQueries: count, tcpQueries: count, udpRejected: count, tcpRejected: count }),
  queries: z.array(z.object({ transport: z.string(), rcode: z.string(), count })).describe("Since the start."),
  cache: z.object({ hits: count, misses: count }).describe("Lookups in the forwarders' caches, since the start."),
  blocked: count.describe("Queries for blocked names, since the start."),
  blocklists: z.array(z.object({ id: z.string(), rules: count })),
  upstreams: z.array(
    z.object({
      resolver: z.string(),
      server: z.string(),
      up: z.boolean().describe("It is in use, though perhaps never asked."),
      state: z.enum(["up", "down", "unknown"]).describe("Unknown until it has answered."),
      queries: count,
      errors: count,
      lastError: z.string().optional(),
    }),
  ),
  edge: z.object({ url: z.string(), version: count.optional(), error: z.string().optional() }).optional(),
  mirrors: z.array(
    z.object({
      id: z.string(),
      url: z.string(),
      version: count.describe("The edge's version that it holds, or 0 for none."),
      checkedAt: time("When the edge last confirmed that version"),
      lag: count.describe("Seconds since it was last in step with the edge, or 0 if it was at the last poll."),
      fetchedPages: count.describe("Of zones, since the start."),
      error: z.string().optional().describe("Why the last poll failed."),
    }),
  ),
});

export const Key = z.object({
  id: z.string(),
  tag: count,
  algorithm: z.string(),
  bits: count,
  role: z.enum(["KSK", "ZSK", "CSK"]),
  state: z.string(),
  timers: z.record(z.string(), z.number().optional()).describe("Unix seconds, under keymgr's names."),
  ds: z.array(z.string()).readonly().describe("The data of the DS records to give the registrar."),
});

export const Zone = z.object({
  name: z.string(),
  role: z.enum(["primary", "secondary"]),
  serial: count.optional().describe("Absent while the zone is not loaded, or has expired."),
  version: z.string().optional().describe("Changes whenever a record does. It is the zone's ETag."),
  records: count.optional(),
  source: z.string().optional().describe("Where its records come from."),
  readOnly: z.object({ cause: z.string(), fix: z.string() }).optional().describe("Why it cannot be edited here."),
  signing: z.boolean(),
  frozen: z.boolean(),
  refreshAt: time("When a secondary next asks its primary"),
  expiresAt: time("When a secondary's copy stops being served"),
  signaturesExpireAt: time("When the first signature ends"),
  edge: z
    .object({
      serial: count.optional(),
      lag: z.number().describe("Seconds since the oldest commit that the edge lacks."),
      reason: z.string().optional().describe("Why the zone, or its newest version, is kept from the edge."),
    })
    .optional(),
  keys: z.array(Key).readonly(),
  nextKeyEvent: z.object({ event: z.string(), at: time("When it is due") }).optional(),
});

export const ZoneSearch = z.object({
  search: z.string().max(1024).default("").describe("Part of the name."),
  offset: z.coerce.number().int().nonnegative().default(0),
  limit: z.coerce.number().int().min(1).max(MAX_PAGE).default(100),
});

export const ZoneList = z.object({ total: count.describe("How many zones match."), zones: z.array(Zone) });

export const RecordFilter = z.object({
  owner: name.optional().describe('Under the zone unless it ends in a dot; "@" is the apex.'),
  type: name.optional(),
});

export const Records = z.object({
  records: z.array(z.object({ owner: z.string(), ttl: count, type: z.string(), data: z.string() })),
});

export const Changes = z.strictObject({
  rrsets: z
    .array(
      z.strictObject({
        owner: name.describe('Under the zone unless it ends in a dot; "@" is the apex.'),
        type: name,
        ttl: count.optional().describe("By default, that of the set that is replaced."),
        data: z.array(z.string()).describe("The set's records, as in a zone file. None removes the set."),
        was: z
          .strictObject({ ttl: count.optional(), data: z.array(z.string()) })
          .optional()
          .describe("The set as it was read. If it is otherwise now, the reply is 412 and nothing is done."),
      }),
    )
    .max(MAX_CHANGES),
});

export const Changed = z.object({ changed: z.boolean(), serial: count, version: z.string() });

export const Question = z.object({
  name,
  type: name.default("A"),
  client: name.default("127.0.0.1").describe("The address that the query is taken to come from."),
  transport: z.enum(["udp", "tcp", "tls", "https", "quic"]).default("tcp"),
  dnssec: z.stringbool().default(false),
});

export const Explanation = z.object({
  steps: z.array(z.string()).describe("How the answer came about."),
  rcode: z.string().optional().describe("Absent when the query gets no reply."),
  reply: z.array(z.string()).describe("The reply's lines, as dig prints them."),
});

export const Diagnosis = z.object({
  findings: z.array(
    z.object({
      severity: z.enum(["error", "warning", "notice"]).describe("A notice is advice, not trouble."),
      zone: z.string().optional(),
      file: z.string().optional(),
      line: count.optional(),
      cause: z.string(),
      fix: z.string(),
    }),
  ),
});

export type Problem = z.infer<typeof Problem>;
export type Status = z.infer<typeof Status>;
export type Key = z.infer<typeof Key>;
export type Zone = z.infer<typeof Zone>;
export type ZoneSearch = z.infer<typeof ZoneSearch>;
export type ZoneList = z.infer<typeof ZoneList>;
export type Records = z.infer<typeof Records>;
export type RecordFilter = z.infer<typeof RecordFilter>;
export type RRsetChange = z.infer<typeof Changes>["rrsets"][number];
export type Changed = z.infer<typeof Changed>;
export type Question = z.infer<typeof Question>;
export type Explanation = z.infer<typeof Explanation>;
export type Diagnosis = z.infer<typeof Diagnosis>;
