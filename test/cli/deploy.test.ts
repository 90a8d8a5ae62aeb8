// The whole command is run by the conformance suite `deploy`. These are the faults that its model cannot make.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { onceRouted } from "../../gateway/authority/publish/pipeline/retries.ts";
import { explainFailure } from "../../gateway/cli/deploy/failures.ts";
import { setEdgeOption } from "../../gateway/cli/deploy/project.ts";
import { askEachZone } from "../../gateway/cli/deploy/verify.ts";
import { EdgeError } from "../../gateway/client/edge/client.ts";
import { scratchDirectory } from "../support/scratch.ts";

/** Each look at the time finds five minutes gone. */
function hurry() {
  let now = Date.now();
  return vi.spyOn(Date, "now").mockImplementation(() => (now += 300_000));
}

test("a limit of the account is told from other failures of wrangler", () => {
  const failure = (note: string) =>
    explainFailure({ stdout: "", stderr: `✘ [ERROR] A request failed.\n\n  ${note}\n\n  If you think this is a bug` });
  expect(failure("You have reached the maximum number of D1 databases").message).toMatch(
    /^a quota .* spent.*paid plan$/,
  );
  expect(failure("Syntax error").cause).toBe("wrangler failed: A request failed. Syntax error");
});

test("a Worker that never answers is given up", async () => {
  using _ = hurry();
  const unrouted = () => Promise.reject(new EdgeError({ cause: "status 523", fix: "" }, 523));
  await expect(onceRouted(unrouted, (error) => error.isNotRouted)).rejects.toThrow("after 3 minutes, status 523");
});

test("an edge that stays with an older serial fails the check", async () => {
  using _time = hurry();
  using _edge = vi
    .spyOn(globalThis, "fetch")
    .mockResolvedValue(Response.json({ Answer: [{ data: "a. b. 6 1 1 1 1" }] }));
  using printed = vi.spyOn(console, "error").mockImplementation(() => {});
  const zone = { name: "a.test.", publishers: [], contents: { serial: 7, root: "" } };
  expect(await askEachZone("http://127.0.0.1:9", [zone])).toBe(false);
  expect(printed.mock.calls.join()).toContain("a.test. is published with serial 7, but the edge answers with 6");
});

test.each([
  ["edge:\n  id: é\n  # url: later\n", "edge:\n  id: é\n  url: URL\n"],
  ["edge:  # ours\r\n\r\n   id: a\r\n", "edge:  # ours\r\n   url: URL\r\n\r\n   id: a\r\n"],
  ["server:\n  nsid: a", "server:\n  nsid: a\nedge:\n    url: URL\n"],
])("the URL is written into %j", async (before, after) => {
  using _ = vi.spyOn(console, "log").mockImplementation(() => {});
  const path = join(scratchDirectory({ "knot.conf": before }), "knot.conf");
  await setEdgeOption(path, "url", "https://dns.example");
  expect(readFileSync(path, "utf8")).toBe(after.replace("URL", "https://dns.example"));
});
