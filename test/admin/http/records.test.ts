import "../../support/portable-udp.ts";
import { describe, expect, test } from "vitest";
import type { Records } from "../../../schema/api.ts";
import type { RRsetPage } from "../../../schema/api-zone.ts";
import { startInProcess } from "../../support/gateway.ts";
import { APEX } from "../../support/zones.ts";
import { apiSetup } from "./api-client.ts";

const { call, config, files } = await apiSetup();
const { server } = await startInProcess({
  files,
  config: `${config}zone:
  - domain: shop.test
    alias: copy.test
  - domain: signed.test
    dnssec-signing: on
`,
  zones: {
    "signed.test": `${APEX}www 60 A 192.0.2.1\n`,
    "shop.test": `${APEX}
@ 60 MX 10 mail.provider.example.
www.eu 60 A 10.1.2.3
www.eu 60 AAAA 2001:db8::7
shopping 60 TXT "Grüße, (World)"
*.any 60 A 10.1.20.3
odd\\032name 60 A 10.9.9.9
$GENERATE 1000-1999 h$ 60 A 192.0.2.1
`,
  },
});

const ZONE = "/api/v1/zones/shop.test";
const page = async (query: Record<string, string>, zone = ZONE): Promise<RRsetPage> =>
  (await call(`GET ${zone}/rrsets?${new URLSearchParams(query)}`)).body;
const namesOf = ({ rrsets }: RRsetPage) =>
  rrsets.map(({ owner, type }) => `${owner.replace(".shop.test.", "")} ${type}`);
const preview = (rrset: object, zone = ZONE) => call(`POST ${zone}/preview`, { body: { rrsets: [rrset] } });
const change = (rrset: object) => call(`PATCH ${ZONE}/records`, { body: { rrsets: [rrset] } });

describe("searching", () => {
  test.each([
    ["H1999", ["h1999 A"]],
    ["w.e", ["www.eu A", "www.eu AAAA"]],
    ["www.eu.sh", ["www.eu A", "www.eu AAAA"]],
    ["h1500.shop.test.", ["h1500 A"]],
    ["eu.www", []],
    ["shopp", ["shopping TXT"]],
    ["*", ["*.any A"]],
    ["odd\\032n", ["odd\\032name A"]],
    ["10 mail.provider", ["shop.test. MX"]],
    ["grüße, (w", ["shopping TXT"]],
    ["10.1.2.3", ["www.eu A"]],
    ["10.1.2", ["www.eu A"]],
    ["10.1.", ["*.any A", "www.eu A"]],
    ["2001:DB8:0::7", ["www.eu AAAA"]],
    ["2001:db8:", ["www.eu AAAA"]],
  ])("%s finds %j", async (search, found) => {
    expect(namesOf(await page({ search }))).toEqual(found);
  });

  test("a type narrows it", async () => {
    expect(namesOf(await page({ type: "aaaa" }))).toEqual(["www.eu AAAA"]);
  });

  test("the pages have every set once, wherever they break", async () => {
    const all: string[] = [];
    for (let after: string | undefined = "", limit = 1; after !== undefined; limit = Math.min(3 * limit, 1000)) {
      const found = await page({ after, limit: `${limit}` });
      all.push(...namesOf(found));
      after = found.next;
    }
    const { records } = (await call(`GET ${ZONE}/records`)).body;
    expect(all).toEqual(namesOf({ rrsets: records }));
  });

  test("signatures are left out, and the signer's own sets are marked", async () => {
    const { rrsets } = await page({}, "/api/v1/zones/signed.test");
    const types = (maintained: boolean) =>
      rrsets.filter((rrset) => rrset.maintained === maintained).map(({ type }) => type);
    expect([types(false), types(true)]).toEqual([
      ["NS", "SOA", "A"],
      ["DNSKEY", "CDS", "CDNSKEY"],
    ]);
  });
});

describe("editing", () => {
  const good = { owner: "www.eu", type: "A", ttl: 60, data: ["10.1.2.3", "10.1.2.4"] };

  test("a preview gives the difference and changes nothing", async () => {
    const added = [{ owner: "www.eu.shop.test.", ttl: 60, type: "A", data: "10.1.2.4" }];
    expect((await preview(good)).body).toEqual({ removed: [], added, omitted: 0 });
    expect((await server.ask("www.eu.shop.test A")).answer).toHaveLength(1);
    expect(await preview({ ...good, type: "CNAME", data: ["x"] })).toMatchObject({
      status: 422,
      body: { reason: "semantic-check" },
    });
  });

  test.each([
    [{ owner: "x.other." }, "owner"],
    [{ type: "Q" }, "type"],
    [{ ttl: 2 ** 32 }, "ttl"],
    [{ ttl: -1 }, "ttl"],
    [{ data: ["10.1.2.3", "nonsense"] }, "data.1"],
  ])("%j is refused at its field", async (bad, field) => {
    for (const send of [preview, change]) {
      expect(await send({ ...good, ...bad })).toMatchObject({ status: 400, body: { field: `rrsets.0.${field}` } });
    }
  });

  test("of two who have read the same set, one wins; other sets do not count", async () => {
    const [soa] = (await page({ type: "SOA" })).rrsets;
    const was = { ttl: 60, data: ["10.1.2.3"] };
    const replies = await Promise.all([change({ ...good, was }), change({ ...good, data: ["10.1.2.5"], was })]);
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 412]);
    expect((await change({ ...good, was: { data: [] } })).status).toBe(412);
    expect(
      (await change({ owner: "@", type: "SOA", ttl: 99, data: soa.data, was: { ttl: soa.ttl, data: soa.data } }))
        .status,
    ).toBe(200);
    expect(
      (await change({ owner: "@", type: "SOA", data: soa.data, was: { ttl: soa.ttl, data: soa.data } })).status,
    ).toBe(412);
  });

  test("a zone that cannot be edited says where it comes from", async () => {
    const cause = "the zone is an alias of shop.test.";
    expect((await call("GET /api/v1/zones/copy.test")).body).toMatchObject({
      source: "zone shop.test.",
      readOnly: { cause },
    });
    expect(await preview(good, "/api/v1/zones/copy.test")).toMatchObject({ status: 409, body: { cause } });
  });
});

test("a zone that is signed elsewhere has the DS of the KSK that it serves", async () => {
  const signed = "/api/v1/zones/signed.test";
  const { records } = (await call(`GET ${signed}/records`)).body;
  const { ds } = (await call(`GET ${signed}/dnssec`)).body;
  const text = records
    .map(({ owner, ttl, type, data }: Records["records"][number]) => `${owner} ${ttl} ${type} ${data}\n`)
    .join("");
  const other = await apiSetup();
  await startInProcess({ ...other, zones: { "signed.test": text } });
  expect(ds).toHaveLength(1);
  expect((await other.call(`GET ${signed}/dnssec`)).body).toMatchObject({ ds, steps: [], awaitsDs: false });
});
