import { expect, test } from "vitest";
import { sameRecords } from "../../engine/image/diff.ts";
import { Publisher } from "../../gateway/authority/publish/publisher.ts";
import { EdgeClient } from "../../gateway/client/edge/client.ts";
import { downloadZone } from "../../gateway/client/edge/download.ts";
import { EdgeReader } from "../../gateway/client/edge/reader.ts";
import { linkedIds } from "../../schema/edge/head.ts";
import { desired, hosts, wanted } from "../authority/publish/instrumented.ts";
import { startWorkerd } from "../support/workerd.ts";

const edge = await startWorkerd({ variables: { SHEETBEND_READ_TOKEN: "old, new\n" } });
const readerWith = (token: string) => new EdgeReader({ url: edge.url, token });
const reader = readerWith("new");
const publish = (zone) => new Publisher().publish(new EdgeClient(edge), desired([zone]), { now: 0 });

test("each value of the secret reads, as does the publish token, and nothing else", async () => {
  for (const token of ["old", "new", edge.token]) expect((await readerWith(token).head()).version).toBe(0);
  for (const token of ["old, new", "ne", ""]) {
    await expect(readerWith(token).head()).rejects.toThrow("the read token is wrong or missing");
  }
});

test.each(["GET /head", "GET /versions", "GET /versions/1", "POST /versions", "POST /pages", "POST /collect"])(
  "the read token does not open %s among the publish routes",
  async (route) => {
    const [method, path] = route.split(" ");
    const response = await fetch(`${edge.url}/publish/v1${path}`, { method, headers: { authorization: "Bearer new" } });
    expect(response.status).toBe(401);
  },
);

test("a reader gets a zone that takes several replies", async () => {
  const large = wanted("a.test.", 1, hosts("x".repeat(200), 4000));
  await publish(large);
  const { directory } = await new Publisher().read(reader);
  expect(sameRecords(await downloadZone(reader, directory.zones.get("a.test.").contents), large.zone)).toBe(true);
  await expect(reader.read(["0".repeat(64)])).rejects.toThrow("missing or damaged at the edge");
});

test("a conditional request tells whether the head descends from the reader's", async () => {
  const { head: first } = await publish(wanted("a.test.", 2));
  expect(await reader.headAfter(first)).toBeUndefined();
  const { head } = await publish(wanted("a.test.", 3));
  expect(await reader.headAfter(first)).toEqual({
    head: { ...head, private: undefined, summary: `version ${head.version}` },
    ancestry: "same",
  });
  expect((await reader.headAfter({ ...first, time: first.time - 1 })).ancestry).toBe("other");
  expect((await reader.headAfter({ ...head, version: head.version + 1 })).ancestry).toBe("other");
});

test("nothing that a reader can reach names a private zone or one of its pages", async () => {
  const secret = { ...wanted("secret.test.", 1, hosts("hidden")), private: true };
  const { head, directory } = await new Publisher().publish(
    new EdgeClient(edge),
    desired([wanted("a.test.", 4), secret]),
    { now: 0 },
  );
  const given = await reader.head();
  const pages = await reader.read(linkedIds(given));
  const seen = JSON.stringify(given) + Buffer.concat([...pages.values()]);
  expect(seen).toContain("a.test.");
  for (const hidden of ["secret", head.private.directory[0].id, directory.zones.get("secret.test.").contents.root]) {
    expect(seen).not.toContain(hidden);
  }
});
