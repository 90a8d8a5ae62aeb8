// The limits of the Worker's requests and storage, in workerd.
import { beforeEach, expect, test } from "vitest";
import { pageId } from "../../gateway/client/edge/page-id.ts";
import { encodeDirectoryPage } from "../../schema/edge/directory.ts";
import { EMPTY_HEAD } from "../../schema/edge/head.ts";
import { startInstrumented, wanted } from "../authority/publish/instrumented.ts";

const edge = await startInstrumented();
beforeEach(() => edge.control("reset"));

function post(route, value) {
  const headers = { authorization: `Bearer ${edge.token}` };
  return fetch(`${edge.url}/publish/v1/${route}`, { method: "POST", headers, body: JSON.stringify(value) });
}

test("a request reads 16 pages, or asks about 5,000", async () => {
  const status = async (route, count) => (await post(`pages/${route}`, Array(count).fill("0".repeat(64)))).status;
  const statuses = [status("read", 16), status("read", 17), status("missing", 5000), status("missing", 5001)];
  expect(await Promise.all(statuses)).toEqual([200, 400, 200, 400]);
});

test("a request nests 64 deep, and a head that does can be read back", async () => {
  const commit = (depth) => {
    const unknown = JSON.parse("[".repeat(depth - 2) + "]".repeat(depth - 2));
    return post("versions", { ...EMPTY_HEAD, base: 0, settings: { ...EMPTY_HEAD.settings, unknown } });
  };
  const refused = await commit(65);
  expect([refused.status, (await refused.json()).cause]).toEqual([400, "the commit nests over 64 deep"]);
  expect((await commit(64)).status).toBe(200);
  expect((await edge.client.head()).version).toBe(1);
});

test("a request collects 25 pages", async () => {
  const pages = Array.from({ length: 30 }, (_, i) => encodeDirectoryPage([{ name: `z${i}.`, publishers: ["a"] }]));
  while (pages.length > 0) await edge.client.write(pages.splice(0, 100).map((bytes) => ({ id: pageId(bytes), bytes })));
  await edge.control("advance", 3601);
  expect(await (await post("collect")).json()).toMatchObject({ removedPages: 25, more: true });
  expect(await (await post("collect")).json()).toMatchObject({ removedPages: 5, more: false });
});

test("a query loads 128 pages", async () => {
  const aPageEach = ["@ MX 1 h$", "h$ A 192.0.2.1", `h$ TXT ${`${"x".repeat(249)} `.repeat(196)}`];
  await edge.publish([wanted("example.org.", 1, aPageEach.map((line) => `$GENERATE 1-150 ${line}`).join("\n"))]);
  expect((await edge.askAt("one", "example.org MX")).rcode).toBe("SERVFAIL");
  expect((await edge.askAt("one", "example.org MX")).answer).toHaveLength(150);
});
