import { expect, test } from "vitest";
import { startInProcess } from "../../support/gateway.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { APEX } from "../../support/zones.ts";
import { apiSetup } from "./api-client.ts";

const upstream = await startInProcess({ zones: { "far.test": `${APEX}www 60 A 192.0.2.9\n` } });
const { call, config, files } = await apiSetup();
const { server } = await startInProcess({
  files,
  config: `${config}
resolver:
  - id: own
    type: authoritative
  - id: next
    type: forward
    host: 127.0.0.1@${upstream.server.port}
zone:
  - domain: a.test
  - domain: broken.test
  - domain: me.test
    module: mod-whoami
`,
  zones: {
    "me.test": APEX,
    "a.test": `${APEX}
www 60 A 192.0.2.1
*.any 60 CNAME www
_acme-challenge.host.any 60 TXT x
out 60 CNAME example.net.
old 60 DNAME a.test.
sub 60 NS ns.example.net.
`,
  },
});

const explain = async (query) => (await call(`GET /api/v1/explain?${query}`)).body;
const OURS = ["resolver own: answers from our zones", "zone a.test., serial 1"];

test.each([
  ["name=www.a.test", ["www.a.test. has the answer"]],
  ["name=www.a.test&type=MX", ["www.a.test. has no MX records"]],
  ["name=host.any.a.test", ["host.any.a.test. has no A records", expect.stringContaining("keeps any wildcard from")]],
  ["name=x.y.www.a.test", ["x.y.www.a.test. does not exist, and www.a.test. has no wildcard"]],
  [
    "name=X.any.a.test",
    [
      "x.any.a.test. matches the wildcard *.any.a.test., which is a CNAME for www.a.test.",
      "www.a.test. has the answer",
    ],
  ],
  [
    "name=www.old.a.test",
    ["www.old.a.test. is below the DNAME at old.a.test., which gives www.a.test.", "www.a.test. has the answer"],
  ],
  ["name=x.sub.a.test&client=192.0.2.7", ["x.sub.a.test. is under the delegation sub.a.test., so it is referred"]],
  ["name=out.a.test&client=192.0.2.7", ["out.a.test. is a CNAME for example.net.", "example.net. is outside the zone"]],
])("%s", async (query, steps) => {
  expect((await explain(query)).steps).toEqual([...OURS, ...steps]);
});

test("a zone that did not load", async () => {
  expect(await explain("name=broken.test")).toMatchObject({
    rcode: "SERVFAIL",
    steps: expect.arrayContaining(["zone broken.test. is not loaded, or has expired"]),
  });
});

test("a module, after which no resolver is asked", async () => {
  const { steps, reply } = await explain("name=me.test&client=192.0.2.7");
  expect(steps.at(-1)).toContain("mod-whoami");
  expect(steps.filter((step) => step.startsWith("resolver"))).toEqual([]);
  expect(reply.join("\n")).toContain("192.0.2.7");
});

test("a forwarder, for a client that may use it and one that may not", async () => {
  const { steps, reply } = await explain("name=www.far.test");
  expect(steps.at(-1)).toMatch(/^resolver next.*NOERROR/);
  expect(reply.join("\n")).toContain("192.0.2.9");
  expect(await explain("name=www.far.test&client=192.0.2.7")).toMatchObject({
    rcode: "REFUSED",
    steps: expect.arrayContaining(["resolver next: skipped, as its allow or domain list does not match"]),
  });
});

test("the command asks over the control socket", async () => {
  const { stdout } = await runSheetbend(["query", "--explain", "-c", server.configPath, "x.any.a.test"]);
  expect(stdout).toContain("matches the wildcard *.any.a.test.");
  expect(stdout).toMatch(/^www\.a\.test\.\s+60\s+IN\s+A\s+192\.0\.2\.1$/m);
});
