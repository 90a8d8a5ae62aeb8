import { readFileSync } from "node:fs";
import { beforeEach, describe, expect, test } from "vitest";
import { pagesBelow, rootPage } from "../../../engine/image/export.ts";
import { rollBack } from "../../../gateway/authority/publish/rollback.ts";
import { EdgeClient } from "../../../gateway/client/edge/client.ts";
import { pageId } from "../../../gateway/client/edge/page-id.ts";
import { encodeDirectoryPage } from "../../../schema/edge/directory.ts";
import { EMPTY_HEAD } from "../../../schema/edge/head.ts";
import { MAX_BODY_BYTES, MAX_PAGES_PER_WRITE } from "../../../schema/edge/protocol.ts";
import { hosts, startInstrumented, wanted } from "./instrumented.ts";

const edge = await startInstrumented();
beforeEach(() => edge.control("reset"));

const www = (serial: number, name = "example.org.") => wanted(name, serial, `www A 192.0.2.${serial % 256}`);
const pageOf = (bytes: Uint8Array) => ({ id: pageId(bytes), bytes });

describe("the publish routes", () => {
  const routes = ["GET /head", "GET /versions", "GET /versions/1", "POST /versions", "POST /pages"];
  const call = (route: string, authorization?: string, body?) => {
    const [method, path] = route.split(" ");
    const headers = authorization === undefined ? {} : { authorization };
    return fetch(`${edge.url}/publish/v1${path}`, { method, headers, body, duplex: "half" });
  };

  test.each([...routes, "POST /pages/missing", "POST /pages/read", "POST /collect"])(
    "%s needs the token",
    async (route) => {
      for (const header of [undefined, "Bearer ", `Bearer ${edge.token}x`, edge.token]) {
        expect((await call(route, header)).status).toBe(401);
      }
      await edge.control("faults", { noToken: true });
      for (const header of [undefined, "Bearer undefined"]) expect((await call(route, header)).status).toBe(403);
      expect(await edge.control("counts")).toMatchObject({ kvReads: 0, kvWrites: 0, d1Calls: 0 });
    },
  );

  test("refuse a body past the limit, with or without a stated length", async () => {
    const body = new Uint8Array(MAX_BODY_BYTES + 1);
    expect((await call("POST /pages", `Bearer ${edge.token}`, body)).status).toBe(413);
    expect((await call("POST /pages", `Bearer ${edge.token}`, new Blob([body]).stream())).status).toBe(413);
  });

  test("refuse pages that are not what they claim, and store none of the batch", async () => {
    const root = rootPage(www(1).zone);
    const newer = Uint8Array.from(root).fill(99, 0, 1);
    const entry = {
      name: "a.",
      publishers: ["a"],
      contents: { serial: 1, root: "0".repeat(64), inline: Buffer.from(root).toString("base64") },
    };
    const cases = [
      [{ id: "0".repeat(64), bytes: root }, /does not have that hash/],
      [pageOf(root.slice(0, -1)), /is not of the length/],
      [pageOf(newer), /has format 99.*upgrade/],
      [pageOf(Buffer.from('{"format":2}')), /directory page has format 2.*upgrade/],
      [pageOf(Buffer.from('{"format":1,"zones":[{"name":7}]}')), /directory page is malformed/],
      [pageOf(encodeDirectoryPage([entry])), /does not have that hash/],
    ];
    for (const [page, message] of cases) await expect(edge.client.write([pageOf(root), page])).rejects.toThrow(message);
    await expect(edge.client.write(Array(MAX_PAGES_PER_WRITE + 1).fill(pageOf(root)))).rejects.toThrow(/keep to 100/);
    for (const route of ["POST /pages", "POST /versions", "POST /pages/missing"]) {
      expect((await call(route, `Bearer ${edge.token}`, "nonsense")).status).toBe(400);
    }
    expect(await edge.control("kv")).toEqual({});
  });

  test("never let a page or a head point at what is not there", async () => {
    const { zone } = wanted("example.org.", 1, hosts("x"));
    const root = pageOf(rootPage(zone));
    await expect(edge.client.write([root])).rejects.toMatchObject({ status: 409 });
    expect(await edge.client.missing([root.id])).toEqual([root.id]);
    const commit = { ...EMPTY_HEAD, base: 0, directory: [{ from: "", id: root.id }] };
    await expect(edge.client.commit(commit)).rejects.toMatchObject({ status: 409 });
    await edge.client.write([...pagesBelow(zone, () => false), root]);
    expect(await edge.client.missing([root.id])).toEqual([]);
  });
});

describe("publishing", () => {
  test("an edge with nothing published is healthy and has no zones", async () => {
    expect(await edge.answer("example.org SOA")).toBe("REFUSED");
    expect(await (await fetch(`${edge.url}/health`)).json()).toEqual({ status: "ok", version: 0 });
  });

  test("the longest matching zone answers, whatever bytes its name has", async () => {
    await edge.publish([www(1), www(2, "sub.example.org."), www(3, "a\\.b.org."), www(4, "example.orgs.")]);
    expect(await edge.answer("WWW.Example.ORG A")).toBe("192.0.2.1");
    expect(await edge.answer("www.sub.example.org A")).toBe("192.0.2.2");
    expect(await edge.answer("www.zub.example.org A")).toBe("NXDOMAIN");
    expect(await edge.answer("www.a.b.org A")).toBe("REFUSED");
    const json = await (await fetch(`${edge.url}/resolve?name=${encodeURIComponent("www.a\\.b.org")}`)).json();
    expect(json.Answer[0].data).toBe("192.0.2.3");
    await edge.publish([wanted(".", 1, "www.test A 192.0.2.9")]);
    expect(await edge.answer("www.test A")).toBe("192.0.2.9");
  });

  test("a warm query reads neither KV nor D1", async () => {
    await edge.publish([wanted("example.org.", 1, hosts("x"))]);
    const questions = ["h1.example.org TXT", "absent.example.org A", "other.test A"];
    const askAll = () => Promise.all(questions.map((question) => edge.answer(question, "far")));
    await edge.control("counts");
    await askAll();
    expect((await edge.control("counts")).kvReads).toBeGreaterThan(0);
    expect(await askAll()).toEqual(['"x"', "NXDOMAIN", "REFUSED"]);
    expect(await edge.control("counts")).toMatchObject({ kvReads: 0, d1Calls: 0 });
  });

  test("many zones spread over directory pages, of which a change rewrites one", async () => {
    const zones = Array.from({ length: 600 }, (_, i) => www(1, `z${i}.test.`));
    const { head } = await edge.publish([www(7, "test."), ...zones]);
    expect(head.directory.length).toBeGreaterThan(2);
    expect(await edge.answer("www.z599.test A")).toBe("192.0.2.1");
    expect(await edge.answer("www.test A")).toBe("192.0.2.7");
    expect(await edge.answer("zz.test A")).toBe("NXDOMAIN");
    expect((await edge.publish([www(7, "test."), ...zones.with(300, www(2, "z300.test."))])).sentPages).toBe(1);
    expect((await edge.publish([zones[5]])).head.directory).toHaveLength(1);
  });

  test("sends only what the edge lacks, and nothing when it lacks nothing", async () => {
    expect((await edge.publish([wanted("example.org.", 1, hosts("x"))])).sentPages).toBeGreaterThan(3);
    const changed = wanted("example.org.", 2, `${hosts("x")}\nh7 TXT y`);
    expect((await edge.publish([changed])).sentPages).toBe(2);
    await edge.control("counts");
    expect(await edge.publish([changed])).toMatchObject({ committed: false, head: { version: 2 } });
    expect((await edge.control("counts")).kvWrites).toBe(0);
  });

  test("a publish cut off before its commit changes nothing, and the next sends no page twice", async () => {
    await edge.publish([www(1), www(1, "example.net.")]);
    const through = Object.assign(new EdgeClient(edge), { commit: () => Promise.reject(new Error("cut off")) });
    const next = [wanted("example.org.", 2, hosts("x"))];
    await expect(edge.publish(next, { through })).rejects.toThrow("cut off");
    expect([await edge.answer("www.example.org A"), await edge.answer("www.example.net A")]).toEqual([
      "192.0.2.1",
      "192.0.2.1",
    ]);
    expect(await edge.publish(next)).toMatchObject({ committed: true, sentPages: 0 });
    expect([await edge.answer("www.example.org A"), await edge.answer("www.example.net A")]).toEqual([
      "NXDOMAIN",
      "REFUSED",
    ]);
  });

  test("a zone without contents keeps its version, or answers SERVFAIL if it never had one", async () => {
    await edge.publish([www(1)]);
    await edge.publish([{ name: "example.org." }, { name: "new.example.org." }]);
    expect(await edge.answer("www.example.org A")).toBe("192.0.2.1");
    expect(await edge.answer("new.example.org A")).toBe("SERVFAIL");
  });

  test("a name too large to store holds back its zone and no other", async () => {
    const huge = Array.from({ length: 20 }, (_, i) => `big TYPE${1000 + i} \\# 60000 ${"ab".repeat(60000)}`).join("\n");
    await edge.publish([www(1)]);
    const { held } = await edge.publish([wanted("example.org.", 2, huge), www(3, "example.net.")]);
    expect(held.get("example.org.").cause).toMatch(/over 1 MB/);
    expect([await edge.answer("www.example.org A"), await edge.answer("www.example.net A")]).toEqual([
      "192.0.2.1",
      "192.0.2.3",
    ]);
  });

  test("a withheld zone is refused, not denied by its parent, and without a parent leaves no trace", async () => {
    const withheld = [
      { name: "lan.example.org.", withheld: true },
      { name: "secret.test.", withheld: true },
    ];
    await edge.publish([www(1), ...withheld]);
    expect(await edge.answer("www.lan.example.org A")).toBe("REFUSED");
    expect(JSON.stringify(await edge.control("kv"))).not.toContain("secret");
    expect((await edge.publish([www(1), ...withheld])).committed).toBe(false);
    expect((await edge.publish(withheld)).directory.zones.size).toBe(0);
  });

  test("a secondary zone expires at the edge with no gateway there, and a refresh puts that off", async () => {
    const now = Math.floor(await edge.control("now"));
    const until = (seconds: number) => [{ ...www(1), expiresAt: now + seconds }];
    await edge.publish(until(1000));
    expect((await edge.publish(until(1050))).committed).toBe(false);
    expect((await edge.publish(until(2000))).committed).toBe(true);
    await edge.control("advance", 1998);
    expect(await edge.answer("www.example.org A", "warm")).toBe("192.0.2.1");
    await edge.control("advance", 2);
    expect(await edge.answer("www.example.org A", "warm")).toBe("SERVFAIL");
    await edge.publish(until(9000));
    await edge.publish([{ name: "example.org.", expiresAt: now + 2000 }]);
    expect(await edge.answer("www.example.org A")).toBe("SERVFAIL");
  });
});

describe("two publishers", () => {
  test("neither removes the other's zones, and a shared zone stays until both drop it", async () => {
    await edge.publish([www(1), www(1, "a.test.")], { publisher: "a" });
    await edge.publish([www(1), www(2, "b.test.")], { publisher: "b" });
    expect([...(await edge.publish([], { publisher: "a" })).directory.zones.keys()]).toEqual([
      "example.org.",
      "b.test.",
    ]);
    expect([...(await edge.publish([www(2, "b.test.")], { publisher: "b" })).directory.zones.keys()]).toEqual([
      "b.test.",
    ]);
    expect((await edge.publish([], { publisher: "c", prune: true })).directory.zones.size).toBe(0);
  });

  test("neither goes back to an older serial, across the wrap too, unless forced", async () => {
    await edge.publish([www(2 ** 32 - 1)], { publisher: "a" });
    await edge.publish([www(5)], { publisher: "b" });
    const { held } = await edge.publish([www(2 ** 32 - 1)], { publisher: "a", explicit: true });
    expect(held.get("example.org.").cause).toBe("serial 4294967295 is older than the edge's 5");
    expect(await edge.answer("www.example.org A")).toBe("192.0.2.5");
    await edge.publish([www(4)], { publisher: "a", force: true });
    expect(await edge.answer("www.example.org A")).toBe("192.0.2.4");
  });

  test("with one serial and different records they do not take turns", async () => {
    const other = [wanted("example.org.", 1, "www A 192.0.2.99")];
    await edge.publish([www(1)], { publisher: "a" });
    expect((await edge.publish(other, { publisher: "b" })).held.size).toBe(1);
    expect((await edge.publish([www(1)], { publisher: "a" })).committed).toBe(false);
    expect((await edge.publish(other, { publisher: "b" })).committed).toBe(false);
    expect(await edge.answer("www.example.org A")).toBe("192.0.2.1");
  });

  test("publishing at once loses no change", async () => {
    const names = ["a", "b", "c", "d"];
    await Promise.all(names.map((name, i) => edge.publish([www(i + 1), www(9, `${name}.test.`)], { publisher: name })));
    for (const name of names) expect(await edge.answer(`www.${name}.test A`)).toBe("192.0.2.9");
    expect(await edge.answer("www.example.org A")).toBe("192.0.2.4");
    await edge.control("settle");
    expect(JSON.parse((await edge.control("kv")).head).version).toBe(4);
  });
});

describe("rollback", () => {
  const back = (version: number, options = {}) =>
    rollBack(edge.client, {
      version,
      publisher: "a",
      zones: [],
      withheld: new Set(),
      now: Date.now() / 1000,
      ...options,
    });

  test("restores one publisher's zones, and holds against a gateway until the zone changes", async () => {
    await edge.publish([www(1)]);
    await edge.publish([www(2)]);
    await edge.publish([www(3), www(3, "added.test.")]);
    await edge.publish([www(7, "b.test.")], { publisher: "b" });
    await back(2);
    await back(1);
    const answers = ["example.org", "added.test", "b.test"].map((zone) => edge.answer(`www.${zone} A`));
    expect(await Promise.all(answers)).toEqual(["192.0.2.1", "REFUSED", "192.0.2.7"]);
    expect((await edge.publish([www(3)])).held.get("example.org.").cause).toMatch(/rolled back to serial 1/);
    await edge.publish([www(4)]);
    expect(await edge.answer("www.example.org A")).toBe("192.0.2.4");
  });

  test("does not bring back a zone that is withheld now", async () => {
    await edge.publish([www(1)]);
    await edge.publish([{ name: "example.org.", withheld: true }]);
    expect((await back(1, { withheld: new Set(["example.org."]) })).committed).toBe(false);
  });

  test("refuses a version with an expired signature, wherever in the zone", async () => {
    const signature = "h900 RRSIG TXT 13 3 300 20300101000000 20200101000000 1 example.org. AAAA";
    await edge.publish([wanted("example.org.", 1, `${hosts("x")}\n${signature}`)]);
    await edge.publish([www(2)]);
    const expiry = Date.UTC(2030, 0) / 1000;
    await expect(back(1, { now: expiry + 1 })).rejects.toThrow(/signature that expired at 2030-01-01/);
    expect(await edge.answer("www.example.org A")).toBe("192.0.2.2");
    expect((await back(1, { now: expiry - 1 })).committed).toBe(true);
  });
});

// Never write this fixture again: it stands for what users have stored.
test("an edge stored in format 1 still answers from either store, rolls back and takes a publish", async () => {
  await edge.control(
    "restore",
    JSON.parse(readFileSync(new URL("../../fixtures/edge-format-1.json", import.meta.url), "utf8")),
  );
  const questions = [
    "www.small.test A",
    "h99.paged.test TXT",
    "x.lan.small.test A",
    "expired.test SOA",
    "unloaded.test SOA",
    "id.server TXT CH",
  ];
  for (const faults of [{ d1: "down" }, { kv: "down" }]) {
    await edge.control("faults", faults);
    const answers = await Promise.all(questions.map((question) => edge.answer(question)));
    expect(answers).toEqual(["192.0.2.2", `"${"x".repeat(200)}"`, "REFUSED", "SERVFAIL", "SERVFAIL", 'TXT "fixture"']);
  }
  await edge.control("faults", {});
  await rollBack(edge.client, { version: 1, publisher: "a", zones: [], withheld: new Set(), now: Date.now() / 1000 });
  await edge.publish([www(3)], { publisher: "b" });
  expect([await edge.answer("www.small.test A"), await edge.answer("www.example.org A")]).toEqual([
    "192.0.2.1",
    "192.0.2.3",
  ]);
});
