// Runs the deployed bundle with KV and D1 in another process, as they are at Cloudflare, so that the CPU time of
// workerd's thread is the Worker's own. Local KV and D1 would run in that thread.
import bundle from "./bundle.js";

function bindings() {
  const send = (path, body) => fetch(`http://storage/${path}`, { method: "POST", body });
  async function query(statements) {
    const reply = await (await send("sql", JSON.stringify(statements.map(({ sql, values }) => [sql, values])))).json();
    if (reply.error) throw new Error(reply.error);
    return reply;
  }
  const statement = (sql, values = []) => {
    const all = async () => (await query([{ sql, values }]))[0];
    const first = async (column) => {
      const [row] = (await all()).results;
      return (column ? row?.[column] : row) ?? null;
    };
    const raw = async () => (await all()).results.map(Object.values);
    return { sql, values, bind: (...bound) => statement(sql, bound), all, run: all, first, raw };
  };
  const DB = { prepare: statement, batch: query, withSession: () => DB };
  const ZONES = {
    async get(key, options) {
      const response = await send(`get/${key}`);
      if (response.status === 204) return null;
      return options?.type === "arrayBuffer" ? response.arrayBuffer() : response.text();
    },
    put: (key, value) => send(`put/${key}`, value),
    delete: (key) => send(`delete/${key}`),
  };
  return { DB, ZONES };
}

export default {
  async fetch(request, env, context) {
    if (!request.url.endsWith("/fixed")) return bundle.fetch(request, { ...env, ...bindings() }, context);
    // Warms workerd's own code and the bindings, and none of the Worker's.
    const { DB, ZONES } = bindings();
    await request.arrayBuffer();
    await DB.prepare("SELECT 1").first();
    await ZONES.get("absent");
    return new Response("fixed");
  },
};
