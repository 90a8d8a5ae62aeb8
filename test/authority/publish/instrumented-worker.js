// Runs in workerd around the deployed bundle. It counts what reaches the real bindings, adds the faults that local
// KV and D1 never have, and stops the clock. Each "location" is a fresh copy of the bundle, as an isolate is.
import { newIsolate } from "./isolate.js";

let now = Date.now();
Date.now = () => now;

const locations = new Map();
const zero = () => ({ kvReads: 0, pageReads: 0, kvWrites: 0, kvDeletes: 0, d1Calls: 0, bytesRead: 0 });
let counts = zero();
let faults = {};
let kvBefore = new Map();
let cachedMisses = new Map();
let background = 0;
let heldDeletes = 0;
let rowsWritten = 0;
const points = [];
const asked = [];

const optionalBindings = {
  QUERIES: { writeDataPoint: (point) => points.push(point) },
  RATE_LIMIT: {
    async limit({ key }) {
      asked.push(key);
      return { success: asked.filter((other) => other === key).length <= faults.limit };
    },
  },
};

const fail = (message) => Promise.reject(new Error(message));
const isFaulty = (fault, key) => faults.kv === fault && key.startsWith(faults.kvKeys ?? "");

function instrumentKv(kv) {
  return {
    async get(key, options) {
      counts.kvReads++;
      if (key.startsWith("page:")) counts.pageReads++;
      if (isFaulty("slow", key)) await scheduler.wait(300);
      if (isFaulty("down", key)) return fail("KV GET failed: 500 Internal Server Error");
      if (isFaulty("hang", key)) await scheduler.wait(10_000);
      if (isFaulty("corrupt", key)) return new ArrayBuffer(100);
      const missLifetime = (options?.cacheTtl ?? 60) * 1000;
      const miss = cachedMisses.get(key);
      if (miss) miss.lifetime = Math.min(miss.lifetime, missLifetime);
      if (miss && now < miss.at + miss.lifetime) return null;
      const value = kvBefore.has(key) ? kvBefore.get(key) : await kv.get(key, options);
      if (value === null && faults.cacheMisses) cachedMisses.set(key, { at: now, lifetime: missLifetime });
      counts.bytesRead += value?.byteLength ?? value?.length ?? 0;
      return value;
    },
    async put(key, value) {
      if (isFaulty("down", key)) return fail("KV PUT failed: 500 Internal Server Error");
      if (isFaulty("spent", key)) return fail("KV put() limit exceeded for the day.");
      if (isFaulty("429", key)) return fail("KV PUT failed: 429 Too Many Requests");
      if (isFaulty("lag", key) && !kvBefore.has(key)) kvBefore.set(key, await kv.get(key));
      counts.kvWrites++;
      return kv.put(key, value);
    },
    async delete(key) {
      if (isFaulty("429", key)) return fail("KV DELETE failed: 429 Too Many Requests");
      heldDeletes++;
      while (isFaulty("hold-deletes", key)) await scheduler.wait(10);
      heldDeletes--;
      counts.kvDeletes++;
      return kv.delete(key);
    },
  };
}

function instrumentD1(db, isReplica) {
  const call = async (run, lagged) => {
    counts.d1Calls++;
    if (faults.d1 === "down") return fail("D1_ERROR: Network connection lost.");
    if (faults.d1 === "spent") return fail("Your account has exceeded D1's free tier daily row read limit.");
    if (faults.d1 === "slow") await scheduler.wait(1000);
    const result = isReplica && faults.d1 === "empty-replica" ? lagged : await run();
    counts.bytesRead += JSON.stringify(result).length;
    for (const { meta } of [result].flat().filter(Boolean)) rowsWritten += meta?.rows_written ?? 0;
    if (faults.d1 === "loses-write-replies" && result?.meta?.changes) return fail("D1_ERROR: Network connection lost.");
    return result;
  };
  const statement = (real, sql) => ({
    real,
    sql,
    bind: (...values) => statement(real.bind(...values), sql),
    first: (column) => call(() => real.first(column), null),
    all: () => call(() => real.all(), { results: [] }),
    run: () => call(() => real.run()),
    raw: () => call(() => real.raw(), []),
  });
  return {
    prepare: (sql) => statement(db.prepare(sql), sql),
    async batch(statements) {
      const adds = faults.fullAt && statements[0].sql.includes("INSERT INTO pages");
      if (adds && (await db.prepare("SELECT count(*) AS n FROM pages").first("n")) >= faults.fullAt)
        return fail("D1_ERROR: Exceeded maximum DB size.");
      return call(() => db.batch(statements.map(({ real }) => real)));
    },
    withSession: (constraint) => instrumentD1(db.withSession(constraint), true),
  };
}

const controls = {
  async counts() {
    await controls.settle();
    const taken = counts;
    counts = zero();
    return taken;
  },
  async settle() {
    while (background > 0) await scheduler.wait(5);
  },
  faults(next) {
    faults = next;
    if (faults.kv !== "lag") kvBefore = new Map();
  },
  advance(seconds) {
    now += seconds * 1000;
  },
  now: () => now / 1000,
  points: () => points,
  heldDeletes: () => heldDeletes,
  rowsWritten: () => rowsWritten,
  sql: async (sql, env) => (await env.DB.prepare(sql).all()).results,
  async kv(_, env) {
    const { keys } = await env.ZONES.list();
    return Object.fromEntries(await Promise.all(keys.map(async ({ name }) => [name, await env.ZONES.get(name)])));
  },
  kvPut: ([key, value], env) => env.ZONES.put(key, value),
  async restore({ pages, versions }, env) {
    for (const [table, rows] of Object.entries({ pages, versions })) {
      for (const row of rows) {
        const columns = Object.keys(row);
        const insert = `INSERT INTO ${table} (${columns}) VALUES (${columns.map(() => "?")})`;
        await env.DB.prepare(insert)
          .bind(...Object.values(row))
          .run();
      }
    }
    for (const { id, bytes } of pages)
      await env.ZONES.put(
        `page:${id}`,
        Uint8Array.from(atob(bytes), (byte) => byte.charCodeAt(0)),
      );
    await env.ZONES.put("head", versions.at(-1).head);
  },
  async emptyKv(_, env) {
    await Promise.all((await env.ZONES.list()).keys.map(({ name }) => env.ZONES.delete(name)));
  },
  async reset(_, env) {
    faults = {};
    await controls.settle();
    await env.DB.exec("DELETE FROM pages; DELETE FROM versions; DELETE FROM uncopied;");
    await controls.emptyKv(_, env);
    locations.clear();
    [now, counts, kvBefore, cachedMisses] = [performance.timeOrigin + performance.now(), zero(), new Map(), new Map()];
    now = Math.floor(now);
  },
};

export default {
  async fetch(request, env, context) {
    const url = new URL(request.url);
    const control = /^\/control\/(\w+)$/.exec(url.pathname)?.[1];
    if (control) return Response.json((await controls[control](await request.json(), env)) ?? null);
    const name = url.searchParams.get("location") ?? "home";
    if (!locations.has(name)) locations.set(name, newIsolate());
    const token = faults.noToken ? undefined : env.SHEETBEND_PUBLISH_TOKEN;
    const bindings = {
      ...env,
      ...(faults.limit && optionalBindings),
      ZONES: instrumentKv(env.ZONES),
      DB: instrumentD1(env.DB),
      SHEETBEND_PUBLISH_TOKEN: token,
    };
    const waitUntil = (work) => {
      background++;
      context.waitUntil(work.finally(() => background--));
    };
    return locations.get(name).fetch(request, bindings, { waitUntil });
  },
};
