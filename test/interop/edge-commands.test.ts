import { expect, test } from "vitest";
import { zoneText } from "../authority/publish/instrumented.ts";
import { ask } from "../support/dns-client.ts";
import { scratchDirectory, writeFiles } from "../support/scratch.ts";
import { runSheetbend, startDev } from "../support/sheetbend.ts";
import { startWorkerd } from "../support/workerd.ts";

const edge = await startWorkerd();
const address = async (server, name: string) => {
  const { answer, rcode } = await ask(server, `${name} A`);
  return answer[0]?.split(" ")[3] ?? rcode;
};

test("a pipeline plans, publishes and rolls back", async () => {
  const config = (...zones: string[]) =>
    `${edge.config}    token-file: token\ntemplate:\n  - id: default\n    storage: .\nzone:\n${zones.map((zone) => `  - domain: ${zone}\n`).join("")}`;
  const cwd = scratchDirectory({
    token: Buffer.from(`\ufeff${edge.token}\r\n`, "utf16le"),
    "knot.conf": config("a.test", "b.test", "c.test"),
    "a.test.zone": zoneText(1, "www A 192.0.2.1"),
    "b.test.zone": zoneText(1, "www A 192.0.2.1"),
    "c.test.zone": zoneText(1, "www A 192.0.2.1"),
  });
  const run = (...args: string[]) => runSheetbend([...args, "-c", "knot.conf"], { cwd });
  const answers = () => Promise.all(["a", "b", "c"].map((zone) => address(edge.dohUrl, `www.${zone}.test`)));
  expect(await run("publish")).toMatchObject({
    code: 0,
    stderr: "",
    stdout: expect.stringContaining("published version 1"),
  });
  expect((await run("plan")).code).toBe(0);

  writeFiles(cwd, { "knot.conf": config("a.test", "b.test"), "a.test.zone": zoneText(2, "www A 192.0.2.2") });
  const plan = await run("plan");
  expect(plan.code).toBe(2);
  expect(plan.stdout.replace(/[ \t]+/g, " ").split("\n")).toEqual([
    "a.test. serial 1 -> 2",
    "- a.test. 300 IN SOA ns.a.test. hostmaster.a.test. 1 3600 600 86400 300",
    "- www.a.test. 300 IN A 192.0.2.1",
    "+ a.test. 300 IN SOA ns.a.test. hostmaster.a.test. 2 3600 600 86400 300",
    "+ www.a.test. 300 IN A 192.0.2.2",
    "c.test. removed",
    ...Array(4).fill(expect.stringMatching(/^- \S*c\.test\. /)),
    "publishing would replace version 1",
    "",
  ]);

  writeFiles(cwd, { "b.test.zone": zoneText(2, "www A nonsense") });
  expect(await run("publish")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/b\.test\.zone:5: .*b\.test\. did not load/s),
  });
  expect(await answers()).toEqual(["192.0.2.2", "192.0.2.1", "REFUSED"]);

  expect((await run("rollback")).stdout).toMatch(/^2 {2}\d{4}-\S+Z {2}.* a\.test\. serial 1 -> 2, and 1 more\n1 {2}/);
  expect((await run("rollback", "1")).code).toBe(0);
  expect(await answers()).toEqual(["192.0.2.1", "192.0.2.1", "192.0.2.1"]);
});

test("a wrong token gets one line that does not repeat it", async () => {
  const cwd = scratchDirectory({ "knot.conf": edge.config });
  const { code, stderr } = await runSheetbend(["publish", "-c", "knot.conf"], {
    cwd,
    env: { SHEETBEND_PUBLISH_TOKEN: "hunter2" },
  });
  expect(code).toBe(1);
  expect(stderr).toMatch(/^.*the publish token is wrong or missing; .*\n$/);
  expect(stderr).not.toContain("hunter2");
});

test("dev republishes what is saved, survives SIGHUP, and leaves the config's own edge alone", async () => {
  const dev = await startDev({
    config: edge.config,
    env: edge.env,
    zones: { "dev.test": zoneText(1, "$INCLUDE hosts") },
    files: { hosts: "www A 192.0.2.1\n" },
  });
  const url = /curl .*'(.+)'/.exec(dev.log)[1];
  expect((await (await fetch(url)).json()).Answer).toHaveLength(1);
  expect(dev.log).toContain(`dig @127.0.0.1 -p ${dev.port} dev.test. SOA`);
  expect(await address(dev.dohUrl, "www.dev.test")).toBe("192.0.2.1");
  const headers = { authorization: `Bearer ${edge.token}` };
  expect((await fetch(new URL("/publish/v1/head", dev.dohUrl), { headers })).status).toBe(200);

  dev.write({ files: { hosts: "www A 192.0.2.2\n" } });
  await expect.poll(() => address(dev.dohUrl, "www.dev.test")).toBe("192.0.2.2");
  expect(await address(dev, "www.dev.test")).toBe("192.0.2.2");

  await dev.reload({ zones: { "other.test": zoneText(1) } });
  await expect.poll(() => address(dev.dohUrl, "ns.other.test")).toBe("192.0.2.53");
  await expect.poll(() => address(dev.dohUrl, "www.dev.test")).toBe("REFUSED");
  expect(await address(edge.dohUrl, "ns.other.test")).toBe("REFUSED");
  expect((await dev.stop()).code).toBe(0);
  await expect(fetch(dev.dohUrl)).rejects.toThrow("fetch failed");
});
