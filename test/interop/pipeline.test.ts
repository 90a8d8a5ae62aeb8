import { appendFileSync, chownSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { ask } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { outputOf, Program, run } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend, SHEETBEND } from "../support/sheetbend.ts";
import { READ_TOKEN, startWorkerd } from "../support/workerd.ts";

// The workflow's other job needs an account, and is run by the conformance suite `deploy`.
const cwd = join(scratchDirectory(), "my dns");
const created = await runSheetbend(["init", cwd, "--domain", "Starter.test"]);
const config = join(cwd, "sheetbend.conf");
const workflow = join(cwd, ".github/workflows/dns.yml");
const rewrite = (path, from, to) => writeFileSync(path, readFileSync(path, "utf8").replace(from, to));

test("init writes a whole project, and never overwrites one", async () => {
  expect(created).toMatchObject({ code: 0, stderr: "" });
  expect(await runSheetbend(["conf-check"], { cwd })).toMatchObject({ code: 0, stderr: "using ./sheetbend.conf\n" });
  const packed = JSON.parse(readFileSync(join(cwd, "package.json"), "utf8")).dependencies.sheetbend.slice(5);
  expect((await outputOf(["tar", "tf", packed], { cwd })).split("\n")).toEqual(
    expect.arrayContaining(["package/dist/gateway/cli/main.js", "package/worker/index.ts"]),
  );
  const toml = readFileSync(join(cwd, "wrangler.toml"), "utf8");
  expect(toml).toMatch(/^name = "dns-starter-test"\nmain = "node_modules\/sheetbend\/worker\/index\.ts"/m);
  expect(toml).not.toContain("database_name");
  expect(await runSheetbend(["init", cwd])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("sheetbend.conf exists"),
  });
});

test("./sheetbend.conf is passed over when another user owns it, and under Knot's names", async () => {
  const elsewhere = scratchDirectory({ "sheetbend.conf": "nonsense" });
  symlinkSync(SHEETBEND[1], join(elsewhere, "knotc"));
  expect((await run([SHEETBEND[0], "knotc", "conf-check"], { cwd: elsewhere })).stderr).not.toContain("sheetbend.conf");
  if (process.getuid() !== 0) return;
  chownSync(join(elsewhere, "sheetbend.conf"), 1234, 1234);
  expect((await runSheetbend(["plan"], { cwd: elsewhere })).stderr).toMatch(/another user owns it.*add -c FILE/s);
});

test("the project runs under dev", async () => {
  const [port, edgePort] = [await freePort(), await freePort()];
  rewrite(config, "@5300", `@${port}`);
  const dev = new Program([...SHEETBEND, "dev", "--edge-port", `${edgePort}`], { cwd }).spawn();
  await dev.waitForLog("curl ");
  for (const server of [{ port }, `http://127.0.0.1:${edgePort}/dns-query`])
    expect((await ask(server, "starter.test SOA")).answer).toHaveLength(1);
  await dev.stop();
});

test("the workflow passes actionlint", async () => {
  const linted = await run(["/opt/sheetbend-actionlint/bin/actionlint", workflow]);
  expect(linted).toMatchObject({ code: 0, stdout: "" });
});

test("a pull request is shown its plan on the read token alone, and a broken one fails", async () => {
  const job = parse(readFileSync(workflow, "utf8")).jobs.plan;
  expect(JSON.stringify(job).match(/secrets\.\w+/g)).toEqual(["secrets.SHEETBEND_READ_TOKEN"]);
  const [check, plan] = job.steps.slice(-2).map((step) => ["bash", "-e", "-c", step.run]);
  const summary = join(scratchDirectory(), "summary");
  const env = { SHEETBEND_READ_TOKEN: READ_TOKEN, GITHUB_STEP_SUMMARY: summary, npm_config_offline: "true" };
  await outputOf(plan, { cwd, env });
  expect(readFileSync(summary, "utf8")).toContain("has no edge.url yet");

  rewrite(config, /# url: .*/, `url: ${(await startWorkerd()).url}`);
  for (const step of [check, plan]) await outputOf(step, { cwd, env });
  expect(readFileSync(summary, "utf8")).toContain("+ starter.test. 3600 IN MX");

  appendFileSync(join(cwd, "starter.test.zone"), "broken A 1.2.3\n");
  for (const step of [check, plan]) expect((await run(step, { cwd, env })).code).toBe(1);
});
