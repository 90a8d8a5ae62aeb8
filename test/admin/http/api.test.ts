import { describe, expect, test } from "vitest";
import { load } from "../../platform/config/loading.ts";
import { startInProcess } from "../../support/gateway.ts";
import { APEX } from "../../support/zones.ts";
import { apiSetup, TOKEN } from "./api-client.ts";

const { call, config, files } = await apiSetup();
const many = `${APEX}$GENERATE 1-2500 h$ 60 A 192.0.2.1\n`;
const zones = { "a.test": `${APEX}www 60 A 192.0.2.1\n`, "broken.test": "nonsense", "many.test": many };
const READ_TOKEN = "a1b2c3d4e5f6";
const withReadToken = `${config}    read-token-file: read.token\n`;
const { gateway, server, log } = await startInProcess({
  config: withReadToken,
  files: { ...files, "read.token": READ_TOKEN },
  zones,
});

const RECORDS = "/api/v1/zones/a.test/records";
const change = (rrsets, headers = {}) => call(`PATCH ${RECORDS}`, { body: { rrsets }, headers });
const { paths } = (await call("GET /api/v1/openapi.json")).body;
const described = Object.entries(paths).flatMap(([path, methods]) =>
  Object.keys(methods).map(
    (method) => `${method.toUpperCase()} ${path.replace("{zone}", "a.test").replace("{serial}", "2")}`,
  ),
);

describe("the token", () => {
  test.each([...described, "GET /api/v1/openapi.json", "GET /nowhere"])(
    "%s refuses a caller without it",
    async (line) => {
      for (const token of ["", "wrong", `${TOKEN}0`]) {
        const { status, body } = await call(line, { token });
        expect([status, body.reason]).toEqual([401, "not-permitted"]);
      }
    },
  );

  test("the read token opens the metrics and the status, and nothing else", async () => {
    const opened: string[] = [];
    for (const line of [...described, "GET /api/v1/openapi.json", "GET /metrics/../api/v1/log"]) {
      const { status } = await call(line, { token: READ_TOKEN });
      if (status !== 403) opened.push(`${line} ${status}`);
    }
    expect(opened).toEqual(["GET /api/v1/status 200", "GET /metrics 200"]);
  });

  test("a reload changes the read token or takes it away, but never makes it the other", async () => {
    const statusWith = async (token: string) => (await call("GET /metrics", { token })).status;
    server.write({ files: { "read.token": TOKEN } });
    await gateway.reload();
    expect(log.join()).toContain("keeps its tokens: control.read-token-file holds the token that gives full control");
    server.write({ files: { "read.token": "another" } });
    await gateway.reload();
    expect([await statusWith(READ_TOKEN), await statusWith("another")]).toEqual([401, 200]);
    server.write({ config });
    await gateway.reload();
    expect([await statusWith("another"), await statusWith(TOKEN)]).toEqual([401, 200]);
  });

  test("a refusal is logged, without what was offered", async () => {
    await call("GET /metrics", { token: "nearly-secret" });
    expect(log.at(-1)).toMatch(/^notice: HTTP API, remote 127\.0\.0\.1@\d+, refused: the token is wrong$/);
  });

  test("the API does not start without one", async () => {
    expect(load("control:\n    listen-http: 127.0.0.1\n").errors.join()).toContain("needs a token; set token-file");
    const other = await apiSetup();
    await expect(startInProcess({ config: other.config })).rejects.toThrow("control.token-file cannot be read");
    await expect(startInProcess({ ...other, files: { "admin.token": "\n" } })).rejects.toThrow("holds no token");
  });

  test("a reload takes a new one, in any encoding, and keeps the old if the file is bad", async () => {
    for (const text of [Buffer.from("\ufeffsecond\r\n", "utf16le"), ""]) {
      server.write({ files: { "admin.token": text } });
      await gateway.reload();
      expect((await call("GET /api/v1/status")).status).toBe(401);
      expect((await call("GET /api/v1/status", { token: "second" })).status).toBe(200);
    }
    server.write({ files });
    await gateway.reload();
  });
});

describe("reading", () => {
  test("the status has Eagle's figures", async () => {
    const before = (await call("GET /api/v1/status")).body;
    await server.ask("www.a.test A");
    await server.ask("none.a.test A", { tcp: true });
    await expect
      .poll(async () => (await call("GET /api/v1/status")).body)
      .toMatchObject({
        zones: { primary: 3, secondary: 0, loaded: 2 },
        providers: 0,
        resolvers: 1,
        plugins: 0,
        totals: { udpQueries: before.totals.udpQueries + 1, tcpQueries: before.totals.tcpQueries + 1 },
        queries: expect.arrayContaining([{ transport: "tcp", rcode: "NXDOMAIN", count: 1 }]),
      });
  });

  test("zones are listed in pages, the broken first", async () => {
    const names = async (query) => {
      const { total, zones } = (await call(`GET /api/v1/zones?${query}`)).body;
      return [total, ...zones.map(({ name }) => name)];
    };
    expect(await names("")).toEqual([3, "broken.test.", "a.test.", "many.test."]);
    expect(await names("offset=1&limit=1")).toEqual([3, "a.test."]);
    expect(await names("search=MANY")).toEqual([1, "many.test."]);
  });

  test("records come whole, or by owner and type", async () => {
    const { records } = (await call("GET /api/v1/zones/MANY.test./records?type=A")).body;
    expect(new Set(records.map(({ owner }) => owner).filter((owner) => owner.startsWith("h"))).size).toBe(2500);
    expect((await call(`GET ${RECORDS}?owner=www`)).body.records).toEqual([
      { owner: "www.a.test.", ttl: 60, type: "A", data: "192.0.2.1" },
    ]);
    expect((await call(`GET ${RECORDS}?owner=www&type=MX`)).body).toEqual({ records: [] });
  });

  test.each([
    ["GET /api/v1/zones/none.test", 404, "there is no zone none.test."],
    [`GET ${RECORDS}?owner=none`, 404, "the zone has no name none.a.test."],
    [`GET ${RECORDS}?type=NONSENSE`, 400, '"NONSENSE" is not a record type'],
    ["GET /api/v1/zones?limit=1001", 400, "limit: Too big"],
    ["GET /api/v1/explain", 400, "name: Invalid input"],
    ["DELETE /api/v1/zones/a.test", 404, "there is no such route"],
  ])("%s is refused with %d", async (line, status, cause) => {
    expect(await call(line)).toMatchObject({ status, body: { cause: expect.stringContaining(cause) } });
  });
});

describe("changing", () => {
  const address = (data) => ({ owner: "www", type: "A", data });

  test("sets are replaced, added and removed in one version", async () => {
    const { serial } = (await call("GET /api/v1/zones/a.test")).body;
    const { body } = await change([address(["192.0.2.2"]), { owner: "new", type: "TXT", ttl: 5, data: ['"a b"'] }]);
    expect(body).toMatchObject({ changed: true, serial: serial + 1 });
    expect((await server.ask("www.a.test A")).answer).toEqual(["www.a.test. 60 A 192.0.2.2"]);
    expect((await server.ask("new.a.test TXT")).answer).toEqual(['new.a.test. 5 TXT "a b"']);
    await change([{ owner: "new", type: "TXT", data: [] }]);
    expect((await server.ask("new.a.test TXT")).rcode).toBe("NXDOMAIN");
  });

  test("of two writers with one ETag, one wins", async () => {
    const headers = { "if-match": (await call(`GET ${RECORDS}`)).headers.get("etag") };
    const replies = await Promise.all([3, 4].map((host) => change([address([`192.0.2.${host}`])], headers)));
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 412]);
    const etag = replies.find(({ status }) => status === 200).headers.get("etag");
    expect((await change([], { "if-match": `W/${etag}` })).status).toBe(412);
    expect((await change([], { "if-match": `"other", ${etag}` })).body.changed).toBe(false);
  });

  test.each([
    [{ owner: "x", type: "A", ttl: 1, data: ["1.2.3"] }, 400, "1.2.3"],
    [{ owner: "x.other.", type: "A", ttl: 1, data: ["192.0.2.1"] }, 400, "outside the zone"],
    [{ owner: "x", type: "A", ttl: 1, rdata: [] }, 400, "rrsets.1"],
    [{ owner: "www", type: "CNAME", ttl: 1, data: ["x"] }, 422, "CNAME"],
  ])("%j spoils the whole request", async (bad, status, cause) => {
    const before = (await call("GET /api/v1/zones/a.test")).body.version;
    const reply = await change([address(["192.0.2.99"]), bad]);
    expect(reply).toMatchObject({ status, body: { cause: expect.stringContaining(cause) } });
    expect((await call("GET /api/v1/zones/a.test")).body.version).toBe(before);
  });

  test("a body that is not JSON, too long or too large is refused", async () => {
    expect((await call(`PATCH ${RECORDS}`, { body: "{" })).body.cause).toBe("the body is not JSON");
    expect((await change(Array(10_001).fill(address([])))).body.cause).toContain("rrsets: Too big");
    expect((await call(`PATCH ${RECORDS}`, { body: " ".repeat(4 * 1024 * 1024 + 1) })).status).toBe(413);
  });
});

test("reload reads the files again, and says when the config is bad", async () => {
  server.write({ zones: { ...zones, "broken.test": APEX } });
  expect((await call("POST /api/v1/reload")).status).toBe(204);
  expect((await server.ask("broken.test SOA")).rcode).toBe("NOERROR");
  server.write({ config: `${config}nonsense:\n` });
  expect(await call("POST /api/v1/reload")).toMatchObject({ status: 400, body: { cause: "the config has an error" } });
});

test("shutdown replies, then stops", async () => {
  expect((await call("POST /api/v1/shutdown")).status).toBe(204);
  await gateway.stopped;
  await expect(call("GET /api/v1/status")).rejects.toThrow("fetch failed");
});
