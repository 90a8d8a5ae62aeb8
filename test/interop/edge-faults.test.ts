import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { EdgeClient } from "../../gateway/client/edge/client.ts";
import { hosts, startInstrumented, wanted } from "../authority/publish/instrumented.ts";
import { CHECKOUT } from "../support/sheetbend.ts";

const edge = await startInstrumented();
beforeEach(() => edge.control("reset"));

const one = wanted("example.org.", 1, hosts("one"));
const two = wanted("example.org.", 2, `${hosts("two")}\nadded TXT two`);
const oneAgain = wanted("example.org.", 3, hosts("one"));
const H1 = "h1.example.org TXT";
const health = async (location: string) => {
  const response = await fetch(`${edge.url}/health?location=${location}`);
  return [response.status, (await response.json()).status];
};

describe("a location follows the head", () => {
  beforeEach(async () => {
    await edge.publish([one]);
    await edge.answer(H1, "far");
    await edge.publish([two]);
  });

  test("in the background after 5 seconds", async () => {
    await edge.control("advance", 6);
    expect(await edge.answer(H1, "far")).toBe('"one"');
    await edge.control("settle");
    expect(await edge.answer(H1, "far")).toBe('"two"');
  });

  test("before it answers after 30 seconds", async () => {
    await edge.control("advance", 31);
    expect(await edge.answer(H1, "far")).toBe('"two"');
  });

  test("through KV while D1 is down", async () => {
    await edge.control("faults", { d1: "down" });
    await edge.control("advance", 31);
    expect([await edge.answer(H1, "far"), await edge.answer(H1)]).toEqual(['"two"', '"two"']);
    await expect(edge.publish([oneAgain])).rejects.toMatchObject({ status: 503, mayPass: true });
  });

  test("and with both stores down serves what it holds, and SERVFAIL for the rest", async () => {
    await edge.control("faults", { d1: "down", kv: "down" });
    await edge.control("advance", 31);
    expect(await edge.answer(H1, "far")).toBe('"one"');
    expect(await edge.answer("h999.example.org TXT", "far")).toBe("SERVFAIL");
    expect([await edge.answer(H1, "new"), await edge.answer("other.test A", "new")]).toEqual(["SERVFAIL", "SERVFAIL"]);
    expect([await health("far"), await health("new")]).toEqual([
      [200, "stale"],
      [503, "unavailable"],
    ]);
    await edge.control("counts");
    await edge.answer(H1, "far");
    expect(await edge.control("counts")).toMatchObject({ kvReads: 0, d1Calls: 0 });
    await edge.control("faults", {});
    await edge.control("advance", 2);
    expect(await edge.answer(H1, "new")).toBe('"two"');
  });

  test("but not to a head of a newer format", async () => {
    await edge.control("sql", "UPDATE versions SET head = json_set(head, '$.format', 2)");
    await edge.control("kvPut", ["head", '{"format":2}']);
    await edge.control("advance", 31);
    expect([await edge.answer(H1, "far"), await edge.answer(H1)]).toEqual(['"one"', "SERVFAIL"]);
    await expect(edge.publish([two])).rejects.toThrow(/head has format 2.*upgrade/);
  });
});

describe("KV", () => {
  test.each(["down", "corrupt"])("that is %s leaves D1 to answer", async (kv) => {
    await edge.publish([one]);
    await edge.control("faults", { kv });
    expect(await edge.answer(H1)).toBe('"one"');
  });

  test("that hangs leaves D1 to answer", async () => {
    await edge.publish([wanted("example.org.", 1)]);
    await edge.control("faults", { kv: "hang" });
    expect(await edge.answer("ns.example.org A")).toBe("192.0.2.53");
  });

  test("that lags, like D1's replica, leaves the primary to answer", async () => {
    await edge.control("faults", { kv: "lag", d1: "empty-replica" });
    await edge.publish([one]);
    expect(await edge.answer(H1)).toBe('"one"');
  });

  test("with an old head never takes a location back", async () => {
    await edge.publish([one]);
    await edge.control("faults", { kv: "lag", kvKeys: "head" });
    await edge.publish([two]);
    await edge.control("faults", { kv: "lag", d1: "down" });
    await edge.control("advance", 31);
    expect([await edge.answer(H1, "home"), await edge.answer(H1)]).toEqual(['"two"', '"one"']);
  });

  test("with the head before its pages, and D1 down, gives the version before or SERVFAIL, never a denial", async () => {
    await edge.publish([one]);
    await edge.answer(H1, "far");
    await edge.control("faults", { kv: "lag", kvKeys: "page:" });
    await edge.publish([two, wanted("example.net.", 1)]);
    await edge.control("faults", { kv: "lag", d1: "down" });
    await edge.control("advance", 31);
    expect(await edge.answer(H1, "far")).toBe('"one"');
    expect(await edge.answer("added.example.org TXT", "far")).toBe("SERVFAIL");
    expect(await edge.answer("ns.example.net A", "far")).toBe("SERVFAIL");
    expect(await edge.answer(H1)).toBe("SERVFAIL");
    await edge.control("advance", 601);
    expect(await edge.answer(H1, "far")).toBe("SERVFAIL");
  });

  test("that cached a miss is not believed for more than 30 seconds", async () => {
    await edge.control("faults", { kv: "lag", kvKeys: "page:", cacheMisses: true });
    await edge.publish([one]);
    expect(await edge.answer(H1)).toBe('"one"');
    await edge.control("faults", { d1: "down" });
    expect(await edge.answer(H1)).toBe("SERVFAIL");
    await edge.control("advance", 31);
    expect(await edge.answer(H1)).toBe('"one"');
  });

  test("that refuses writes stops no publish, and gets every page from a later collection", async () => {
    await edge.publish([one]);
    await edge.control("faults", { kv: "429" });
    await edge.publish([two]);
    expect(await edge.answer(H1)).toBe('"two"');
    const whenKvIsBehind = vi.fn();
    await edge.client.collect({ whenKvIsBehind });
    await edge.control("faults", {});
    await edge.control("settle");
    await edge.client.collect({ whenKvIsBehind });
    expect(whenKvIsBehind).toHaveBeenCalledOnce();
    await edge.control("faults", { d1: "down" });
    expect(await edge.answer(H1)).toBe('"two"');
  });

  test("that is a new namespace is filled from D1, once", async () => {
    await edge.publish([one]);
    const before = await edge.control("kv");
    await edge.control("emptyKv");
    await edge.control("advance", 601);
    await edge.client.collect();
    expect(await edge.control("kv")).toEqual(before);
    await edge.control("counts");
    await edge.control("advance", 601);
    await edge.client.collect();
    expect((await edge.control("counts")).kvWrites).toBe(0);
  });

  test("gets the head of a commit whose reply D1 lost", async () => {
    await edge.publish([one]);
    await edge.publish([two]);
    const head = await edge.client.head(1);
    await edge.control("faults", { d1: "loses-write-replies" });
    await expect(edge.client.commit({ ...head, base: 2 })).rejects.toMatchObject({ mayPass: true });
    await edge.control("settle");
    await edge.control("faults", { d1: "down" });
    expect(await edge.answer(H1)).toBe('"one"');
  });

  test("that answers 429 to the head gets its copy later", async () => {
    await edge.control("faults", { kv: "429", kvKeys: "head" });
    expect((await edge.publish([one])).committed).toBe(true);
    await edge.control("faults", {});
    await edge.control("settle");
    await edge.control("faults", { d1: "down" });
    expect(await edge.answer(H1)).toBe('"one"');
  });
});

test("without tables nothing is served, and a publish makes those that the migrations describe", async () => {
  const columns = () =>
    edge.control("sql", "SELECT sql FROM sqlite_master WHERE name IN ('pages', 'versions', 'owner', 'uncopied')");
  const tables = ["pages", "versions", "owner", "uncopied", "d1_migrations"];
  for (const table of tables) await edge.control("sql", `DROP TABLE ${table}`);
  expect(await edge.answer(H1)).toBe("REFUSED");
  await edge.publish([one]);
  expect(await edge.answer(H1)).toBe('"one"');

  const directory = join(CHECKOUT, "schema/migrations");
  const files = readdirSync(directory).sort();
  const bare = (sql: string) => sql.replace(/--.*|IF NOT EXISTS/g, "").replace(/[\s;]/g, "");
  const described = files.map((file) => readFileSync(join(directory, file), "utf8"));
  expect(bare((await columns()).map(({ sql }) => sql).join(""))).toBe(bare(described.join("")));
  expect((await edge.control("sql", "SELECT name FROM d1_migrations")).map(({ name }) => name)).toEqual(files);
});

test("a full D1 gives up the versions that it keeps for rollback, and takes the publish", async () => {
  await edge.publish([one]);
  await edge.publish([two]);
  await edge.control("advance", 3601);
  const [{ pages }] = await edge.control("sql", "SELECT count(*) AS pages FROM pages");
  await edge.control("faults", { fullAt: pages });
  await edge.publish([wanted("example.org.", 3, "h1 TXT three")]);
  expect(await edge.answer(H1)).toBe('"three"');
  expect((await edge.client.versions()).map(({ version }) => version)).toEqual([3, 2]);
});

describe("collection", () => {
  const MONTH = 30 * 86_400;
  const versions = async () => (await edge.client.versions()).map(({ version }) => version);
  const expectStoresAlike = async () => {
    const rows = await edge.control("sql", "SELECT 'page:' || id AS key FROM pages ORDER BY id");
    expect(Object.keys(await edge.control("kv"))).toEqual(["head", ...rows.map(({ key }) => key)]);
  };
  const leaveOneAsGarbage = async () => {
    const { sentPages } = await edge.publish([one]);
    await edge.publish([two]);
    await edge.control("advance", MONTH + 1);
    return sentPages;
  };

  test("keeps a version for a month after it is replaced, then removes just its pages from both stores", async () => {
    const { sentPages } = await edge.publish([one]);
    await edge.control("advance", 2 * MONTH);
    await edge.publish([two]);
    await edge.control("advance", MONTH - 1);
    expect(await edge.client.collect()).toBe(0);
    await edge.control("advance", 2);
    expect(await edge.client.collect()).toBe(sentPages);
    expect(await versions()).toEqual([2]);
    await expectStoresAlike();
    expect(await edge.answer(H1)).toBe('"two"');
  });

  test("keeps every version of the last hour for lagging locations, and 50 after that", async () => {
    const { head } = await edge.publish([one]);
    for (let base = 1; base < 53; base++) await edge.client.commit({ ...head, base });
    await edge.control("advance", 3599);
    await edge.client.collect();
    expect(await versions()).toHaveLength(53);
    await edge.control("advance", 2);
    await edge.client.collect();
    expect(await versions()).toHaveLength(50);
  });

  test("mends KV's copy of the head before the version that it names goes", async () => {
    const { head } = await edge.publish([one]);
    await edge.publish([two]);
    await edge.control("kvPut", ["head", JSON.stringify(head)]);
    await edge.control("advance", MONTH + 1);
    await edge.client.collect();
    await edge.control("faults", { d1: "down" });
    expect(await edge.answer(H1)).toBe('"two"');
  });

  test("right after a publish does not take a lagging copy of the head for a lost one", async () => {
    await edge.control("faults", { kv: "lag" });
    await edge.publish([one]);
    await edge.control("counts");
    await edge.client.collect();
    expect((await edge.control("counts")).kvWrites).toBe(0);
  });

  test("spares the pages of a publish under way, and takes those of one that was given up", async () => {
    await edge.publish([one]);
    const through = Object.assign(new EdgeClient(edge), { commit: () => Promise.reject(new Error("cut off")) });
    await expect(edge.publish([two], { through })).rejects.toThrow("cut off");
    expect(await edge.client.collect()).toBe(0);
    await edge.control("advance", 3601);
    expect(await edge.client.collect()).toBeGreaterThan(3);
    await expectStoresAlike();
  });

  test("that takes pages which a publish counted on makes it send them again", async () => {
    await leaveOneAsGarbage();
    let collected: number;
    const through = Object.assign(new EdgeClient(edge), {
      async write(pages) {
        collected ??= await edge.client.collect();
        return edge.client.write(pages);
      },
    });
    await edge.publish([oneAgain], { through });
    expect(collected).toBeGreaterThan(3);
    expect(await edge.answer(H1)).toBe('"one"');
    await expectStoresAlike();
  });

  test("that deletes a key just after a publish wrote it again puts it back", async () => {
    await leaveOneAsGarbage();
    await edge.control("faults", { kv: "hold-deletes" });
    const collecting = edge.client.collect();
    await expect.poll(() => edge.control("heldDeletes")).toBeGreaterThan(0);
    await edge.publish([oneAgain]);
    await edge.control("faults", {});
    await collecting;
    await expectStoresAlike();
    await edge.control("faults", { d1: "down" });
    expect(await edge.answer(H1)).toBe('"one"');
  });

  test("that KV refuses forgets no key", async () => {
    const pages = await leaveOneAsGarbage();
    await edge.control("faults", { kv: "429" });
    await expect(edge.client.collect()).rejects.toThrow(/429/);
    await edge.control("faults", {});
    expect(await edge.client.collect()).toBe(pages);
    await expectStoresAlike();
  });
});
