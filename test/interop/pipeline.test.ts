import { appendFileSync, chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { ask } from "../support/dns-client.ts";
import { freePort } from "../support/ports.ts";
import { outputOf, Program, run } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend, SHEETBEND } from "../support/sheetbend.ts";
import { quietWrangler, startWorkerd, WRANGLER } from "../support/workerd.ts";

const cwd = join(scratchDirectory(), "my dns");
const created = await runSheetbend(["init", cwd, "--domain", "Starter.test"]);
const config = join(cwd, "sheetbend.conf");
const rewrite = (path, from, to) => writeFileSync(path, readFileSync(path, "utf8").replace(from, to));

test("init writes a project that passes conf-check, and never overwrites one", async () => {
  expect(created.code).toBe(0);
  expect(await runSheetbend(["conf-check", "-c", config])).toMatchObject({ code: 0, stderr: "" });
  expect(await runSheetbend(["init", cwd])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("sheetbend.conf exists"),
  });
});

test("the project runs under dev", async () => {
  const [port, edgePort] = [await freePort(), await freePort()];
  rewrite(config, "@5300", `@${port}`);
  const dev = new Program([...SHEETBEND, "dev", "-c", config, "--edge-port", `${edgePort}`]).spawn();
  await dev.waitForLog("curl ");
  for (const server of [{ port }, `http://127.0.0.1:${edgePort}/dns-query`])
    expect((await ask(server, "starter.test SOA")).answer).toHaveLength(1);
  await dev.stop();
});

test("the pipeline's own commands take a change to the edge, and stop a broken one", { timeout: 180_000 }, async () => {
  // This npx runs our checkout, and turns the two commands that need a Cloudflare account into their local forms.
  const quoted = (words) => words.map((word) => `'${word}'`).join(" ");
  const tools = scratchDirectory({
    npx: `#!/bin/bash
case "$1 $2" in
  "wrangler deploy") exec ${quoted(WRANGLER)} "\${@:2}" --dry-run --outdir bundle ;;
  "wrangler d1") set -- "\${@/--remote/--local}"; exec ${quoted(WRANGLER)} "\${@:2}" ;;
  sheetbend*) exec ${quoted(SHEETBEND)} "\${@:2}" ;;
esac
exit 127
`,
  });
  chmodSync(join(tools, "npx"), 0o755);
  const steps = parse(readFileSync(join(cwd, ".github/workflows/dns.yml"), "utf8")).jobs.deploy.steps.filter(
    ({ run }) => run?.includes("npx"),
  );
  expect(steps.map(({ name }) => name)).toEqual(["check", "plan", "deploy", "publish", "verify"]);
  const [check, plan, deploy, publish, verify] = steps.map((step) => ["bash", "-e", "-c", step.run]);
  const env = { ...quietWrangler(), CI: "1", PATH: `${tools}:${process.env.PATH}` };

  await outputOf(deploy, { cwd, env });
  const edge = await startWorkerd({ modules: { "worker.js": readFileSync(join(cwd, "bundle/index.js"), "utf8") } });
  Object.assign(env, edge.env, { EDGE_URL: edge.url });
  rewrite(config, /# url: .*/, `url: ${edge.url}`);
  let printed = "";
  for (const step of [check, plan, publish, verify]) printed += await outputOf(step, { cwd, env });
  expect(printed).toContain("+ starter.test. 3600 IN MX");

  appendFileSync(join(cwd, "starter.test.zone"), "broken A 1.2.3\n");
  for (const step of [check, plan]) expect((await run(step, { cwd, env })).code).toBe(1);
});
