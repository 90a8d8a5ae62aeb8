import dnsPacket from "dns-packet";
import { describe, expect, test } from "vitest";
import { dohRoutes } from "../../worker/doh/routes.ts";
import { welcomePage } from "../../worker/doh/welcome.ts";

const WIRE = "application/dns-message";
const address = (ttl) => ({ name: "www.example.org", type: "A", ttl, data: "192.0.2.1" });
const soa = (ttl, minimum) => ({
  name: "example.org",
  type: "SOA",
  ttl,
  data: { mname: "ns.example.org", rname: "admin.example.org", serial: 1, minimum },
});
const opt = (fields) => ({ name: ".", type: "OPT", ...fields });

// The id makes both of base64url's own digits appear.
const query = dnsPacket.encode({ id: 0xfbff, questions: [{ name: "www.example.org", type: "A" }] });
const GET = `/dns-query?dns=${query.toString("base64url")}`;

/** Routes whose resolver gives `reply` to every question, and the queries that it saw. */
function serve(reply = { answers: [address(300)] }) {
  const seen = [];
  const app = dohRoutes((message) => {
    const asked = dnsPacket.decode(Buffer.from(message));
    seen.push(asked);
    return dnsPacket.encode({ id: asked.id, type: "response", questions: asked.questions, ...reply });
  });
  return { request: app.request, seen };
}

const post = (body, headers = {}) => ({
  method: "POST",
  headers: { "content-type": WIRE, ...headers },
  body,
  duplex: "half",
});

describe("RFC 8484", () => {
  test.each([
    ["GET with no Accept", GET, {}],
    ["GET with other parameters", `${GET.replace("?", "?xdns=1&")}&name=other`, {}],
    ["GET from a browser", GET, { headers: { accept: "text/html, */*;q=0.8" } }],
    ["POST with a length", "/dns-query", post(query, { "content-length": `${query.length}`, accept: WIRE })],
    ["POST in pieces", "/dns-query", post(ReadableStream.from([query.subarray(0, 5), query.subarray(5)]))],
    ["POST with a dressed-up type", "/dns-query", post(query, { "content-type": "Application/DNS-Message; x=y" })],
  ])("%s", async (_, path, init) => {
    const response = await serve().request(path, init);
    expect(response.status).toBe(200);
    expect(Object.fromEntries(response.headers)).toEqual({
      "content-type": WIRE,
      "cache-control": "max-age=300",
      "access-control-allow-origin": "*",
    });
    const reply = dnsPacket.decode(Buffer.from(await response.arrayBuffer()));
    expect(reply).toMatchObject({ id: 0xfbff, answers: [address(300)] });
  });

  test.each(["==", "%3D%3d"])("base64 padding %s is tolerated", async (padding) => {
    const padded = dnsPacket.encode({ questions: [{ name: "abc.example.info", type: "A" }] }).toString("base64url");
    expect(padded.length % 4).toBe(2);
    expect((await serve().request(`/dns-query?dns=${padded}${padding}`)).status).toBe(200);
  });

  test("HEAD has the headers and no body", async () => {
    const response = await serve().request(GET, { method: "HEAD" });
    expect([response.headers.get("cache-control"), await response.text()]).toEqual(["max-age=300", ""]);
  });

  test.each([
    [400, "the query is missing", "/dns-query", {}],
    [400, "the query is missing", "/dns-query?name=a", { headers: { accept: WIRE } }],
    [400, "not a DNS query", "/dns-query?dns=", {}],
    [400, "not base64url", "/dns-query?dns=AAAA+AAA", {}],
    [400, "not base64url", "/dns-query?dns=AAAAA", {}],
    [400, "not a DNS query", "/dns-query", post(null)],
    [400, "not a DNS query", "/dns-query", post(new ReadableStream({ pull: (stream) => stream.error("gone") }))],
    [405, "GET, HEAD, POST", GET, { method: "PUT" }],
    [405, "GET, HEAD, OPTIONS", "/resolve?name=a", post(query)],
    [406, "Accept", GET, { headers: { accept: "text/html" } }],
    [406, "Accept", "/dns-query", post(query, { accept: `*/*, ${WIRE};q=0` })],
    [413, "65535", "/dns-query", post(query, { "content-length": "65536" })],
    [413, "65535", "/dns-query", post(new Uint8Array(65536))],
    [414, "65535", "/dns-query?dns=LONG", {}],
    [415, WIRE, "/dns-query", post(query, { "content-type": "text/plain" })],
    [415, WIRE, "/dns-query", { method: "POST", body: query }],
  ])("%i, %s: %s", async (status, cause, path, init) => {
    const { request, seen } = serve();
    const response = await request(path.replace("LONG", "A".repeat(90_000)), init);
    expect([response.status, await response.json()]).toEqual([status, { error: expect.stringContaining(cause) }]);
    expect(response.headers.get("access-control-allow-origin")).toBe("*");
    expect(response.headers.has("allow")).toBe(status === 405);
    expect(seen).toEqual([]);
  });

  test("an endless body is cut off at the limit", async () => {
    let sent = 0;
    const body = new ReadableStream({
      pull(stream) {
        sent += 1000;
        stream.enqueue(new Uint8Array(1000));
      },
    });
    expect((await serve().request("/dns-query", post(body))).status).toBe(413);
    expect(sent).toBeLessThan(70_000);
  });

  test("a message that gets no DNS reply is a 400", async () => {
    expect((await dohRoutes(async () => undefined).request(GET)).status).toBe(400);
  });

  test.each(["/dns-query", "/resolve"])("%s answers a CORS preflight", async (path) => {
    const { status, headers } = await serve().request(path, { method: "OPTIONS" });
    expect(status).toBe(204);
    expect(headers.get("access-control-allow-origin")).toBe("*");
    expect(headers.get("access-control-allow-headers")).toBe("*");
    expect(headers.get("access-control-allow-methods")).toContain("GET");
  });
});

describe("Cache-Control", () => {
  const answers = [address(300)];
  const referral = { name: "example.org", type: "NS", ttl: 900, data: "ns.example.org" };
  const subnet = (scopePrefixLength) => ({ code: 8, ip: "192.0.2.0", sourcePrefixLength: 24, scopePrefixLength });
  const cookie = { code: 10, data: Buffer.alloc(16) };
  test.each([
    ["the lowest answer", { answers: [address(300), address(20), address(90)] }, "max-age=20"],
    ["an SOA as the answer", { answers: [soa(600, 5)] }, "max-age=600"],
    ["NXDOMAIN", { flags: 3, authorities: [soa(600, 60)] }, "max-age=60"],
    ["no data", { authorities: [soa(30, 60)] }, "max-age=30"],
    ["a chain that ends in a denial", { answers, authorities: [soa(600, 60)] }, "max-age=60"],
    ["a referral", { authorities: [referral], additionals: [opt()] }, "max-age=900"],
    ["no records", {}, "max-age=0"],
    ["a TTL with its top bit set", { answers: [address(2 ** 31)] }, "max-age=0"],
    ["SERVFAIL", { flags: 2, answers }, "max-age=0"],
    ["truncation", { flags: dnsPacket.TRUNCATED_RESPONSE, answers }, "max-age=0"],
    ["an extended rcode", { answers, additionals: [opt({ extendedRcode: 1 })] }, "max-age=0"],
    ["a subnet with no scope", { answers, additionals: [opt({ options: [subnet(0)] })] }, "max-age=300"],
    ["a subnet scope", { answers, additionals: [opt({ options: [subnet(24)] })] }, "private, max-age=300"],
    ["a cookie", { answers, additionals: [opt({ options: [subnet(0), cookie] })] }, "private, max-age=300"],
    ["a signature", { answers, additionals: [{ name: "k", type: "TSIG", data: cookie.data }] }, "private, max-age=0"],
  ])("for %s", async (_, reply, expected) => {
    const { status, headers } = await serve(reply).request(GET);
    expect([status, headers.get("cache-control")]).toEqual([200, expected]);
  });

  test.each([GET, "/resolve?name=a"])("is private when the resolver says so: %s", async (path) => {
    const app = dohRoutes(async (_, context) => {
      context.isPersonal = true;
      return dnsPacket.encode({ type: "response", answers });
    });
    expect((await app.request(path)).headers.get("cache-control")).toBe("private, max-age=300");
  });
});

describe("the JSON API", () => {
  test.each([
    ["/resolve", undefined, "application/json"],
    ["/dns-query", "application/dns-json", "application/dns-json"],
    ["/dns-query", "*/*", "application/json"],
  ])("on %s with Accept %s", async (path, accept, mediaType) => {
    const text = { name: "www.example.org", type: "TXT", ttl: 60, data: ['say "hi"', "two"] };
    const { request } = serve({ flags: dnsPacket.AUTHORITATIVE_ANSWER, answers: [text] });
    const response = await request(`${path}?name=www.example.org&type=txt`, { headers: accept ? { accept } : {} });
    expect(response.headers.get("content-type")).toBe(mediaType);
    expect(response.headers.get("cache-control")).toBe("max-age=60");
    expect(await response.json()).toEqual({
      ...{ Status: 0, AA: true, TC: false, RD: false, RA: false, AD: false, CD: false },
      Question: [{ name: "www.example.org.", type: 16 }],
      Answer: [{ name: "www.example.org.", type: 16, TTL: 60, data: '"say \\"hi\\"" "two"' }],
    });
  });

  test("parameters reach the query", async () => {
    const { request, seen } = serve();
    await request("/resolve?name=bücher.example&type=28&do=1&cd=true&edns_client_subnet=192.0.2.77/25");
    await request("/resolve?name=.&do=&cd=false&random_padding=xx");
    const options = [{ ip: "192.0.2.0", sourcePrefixLength: 25 }];
    expect(seen).toMatchObject([
      {
        flag_cd: true,
        questions: [{ name: "xn--bcher-kva.example", type: "AAAA" }],
        additionals: [{ flag_do: true, options }],
      },
      { flag_cd: false, questions: [{ name: ".", type: "A" }], additionals: [{ flag_do: false, options: [] }] },
    ]);
  });

  test("ct asks for wire format", async () => {
    const response = await serve().request(`/resolve?name=www.example.org&ct=${WIRE}`);
    expect(dnsPacket.decode(Buffer.from(await response.arrayBuffer())).answers).toMatchObject([address(300)]);
  });

  test("extended errors and the subnet's scope are shown", async () => {
    const options = [
      { code: 15, data: Buffer.from("\0\x14not ours") },
      { code: 8, ip: "192.0.2.0", sourcePrefixLength: 24, scopePrefixLength: 16 },
    ];
    const response = await serve({ flags: 5, additionals: [opt({ options })] }).request("/resolve?name=a");
    expect(await response.json()).toMatchObject({
      Status: 5,
      Comment: ["EDE: 20 (Not Authoritative): not ours"],
      edns_client_subnet: "192.0.2.0/16",
    });
  });

  test.each([
    ["type=A", "the name parameter is missing"],
    ["name=a..b", "empty label"],
    ["name=LONG", "over 1024 characters"],
    ["name=a&type=NOPE", 'type "NOPE" is unknown'],
    ["name=a&type=65536", 'type "65536" is unknown'],
    ["name=a&do=maybe", "neither on nor off"],
    ["name=a&edns_client_subnet=192.0.2.0/33", "is not a subnet"],
  ])("refuses %s", async (parameters, cause) => {
    const response = await serve().request(`/resolve?${parameters.replace("LONG", "a".repeat(2000))}`);
    expect([response.status, await response.json()]).toEqual([400, { error: expect.stringContaining(cause) }]);
  });

  test("a reply that cannot be decoded is a 502", async () => {
    expect((await dohRoutes((message) => message.subarray(0, 14)).request("/resolve?name=a")).status).toBe(502);
  });
});

describe("the front page", () => {
  test("gives the DoH URL", async () => {
    const response = await serve().request("https://dns.example.org:8443/");
    expect(await response.text()).toContain("https://dns.example.org:8443/dns-query");
  });

  test("keeps the host as text", () => {
    expect(welcomePage('https://<b>&"').body).toContain("https://&lt;b&gt;&amp;&quot;/dns-query");
  });
});
