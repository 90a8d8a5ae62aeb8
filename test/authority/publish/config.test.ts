import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { formatProblem } from "../../../engine/problem.ts";
import { compileDesiredState } from "../../../gateway/authority/publish/pipeline/compile.ts";
import { openPipeline } from "../../../gateway/authority/publish/pipeline/open.ts";
import { loadConfig } from "../../../gateway/platform/config/load.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { APEX } from "../../support/zones.ts";

function problemsOf(text: string): string[] {
  const { problems } = loadConfig(join(scratchDirectory({ "knot.conf": text }), "knot.conf"));
  return problems.map((problem) => formatProblem({ ...problem, file: "knot.conf" }));
}

test.each(["https://dns.example.org", "http://127.0.0.1:8787", "http://localhost", '"http://[::1]:8787"'])(
  "%s is a fit edge",
  (url) => {
    expect(problemsOf(`edge:\n  url: ${url}\n`)).toEqual([]);
  },
);

test.each([
  ["url: http://dns.example.org", "the publish token would travel in the clear; use https://"],
  ["url: http://127.example.org", "the publish token would travel in the clear; use https://"],
  ["url: https://me:secret@dns.example.org", "the url holds a login, which logs would show; use token-file instead"],
  [`id: ${"x".repeat(1001)}`, "the id is not one line of at most 1,000 characters; use a short name"],
])("%.40s is refused", (line, problem) => {
  expect(problemsOf(`edge:\n  ${line}\n`)).toEqual([`knot.conf:2: ${problem}`]);
});

test("a zone withheld below a published one is pointed out, if there is an edge", () => {
  const off = (domain: string) => `  - domain: ${domain}\n    edge-publish: off\n`;
  const zones = `zone:\n  - domain: example.org\n${off("a.lan.example.org")}${off("example.net")}`;
  expect(problemsOf(zones)).toEqual([]);
  expect(problemsOf(`${zones}edge:\n  url: https://dns.example.org\n`)).toEqual([
    "knot.conf:4: notice: a.lan.example.org. is not published because it has edge-publish: off, so the edge refuses these names below example.org.; ask the gateway for them",
  ]);
});

test("a catalog zone is not published", () => {
  const text = "edge:\n  url: https://dns.example.org\nzone:\n  - domain: catalog.test\n    catalog-role: generate\n";
  expect(problemsOf(text).join("\n")).toContain("catalog.test. is not published because it is a catalog zone");
});

test("the edge commands print control characters in a file's name as escapes", async () => {
  const directory = scratchDirectory({
    "knot.conf": "edge:\n  url: http://127.0.0.1:9\n  token-file: token\nzone:\n  - domain: a.test\n    storage: .\n",
    "a.test.zone": `${APEX}$INCLUDE \u001b[2J\n`,
    "\u001b[2J": "www A wrong\n",
    token: "secret",
  });
  using printed = vi.spyOn(console, "error").mockImplementation(() => {});
  expect((await compileDesiredState(openPipeline(join(directory, "knot.conf")))).broken).toBe(1);
  expect(printed.mock.calls.join()).toContain("\\027[2J");
  expect(printed.mock.calls.join()).not.toContain("\u001b");
});

test("a forwarder that the Worker would have to reach by address is pointed out", () => {
  const resolver = (host: string) =>
    `resolver:\n  - id: r\n    type: forward\n    domain: corp.test\n    url: "https://${host}/dns-query"\n`;
  const about = (host: string) => problemsOf(`edge:\n  url: https://dns.example.org\n${resolver(host)}`).join();
  for (const host of ["198.51.100.1", "[2001:db8::1]"]) expect(about(host)).toContain("which a Worker cannot fetch");
  expect(about("doh.example")).toBe("");
});
