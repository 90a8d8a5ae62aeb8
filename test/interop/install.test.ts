// The one test that needs more than loopback: npm takes packages from its cache, or else from its registry.
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { apiSetup } from "../admin/http/api-client.ts";
import { publish, startMirrorCommand } from "../authority/mirror/mirroring.ts";
import { wanted } from "../authority/publish/instrumented.ts";
import { BULK } from "../authority/update/updating.ts";
import { ask, serialAt } from "../support/dns-client.ts";
import { NameServer } from "../support/name-server.ts";
import { freePort } from "../support/ports.ts";
import { outputOf, Program, run } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { CHECKOUT, gateway, startDev } from "../support/sheetbend.ts";
import { startWorkerd } from "../support/workerd.ts";

const INSTALL_MS = 300_000;

// A user's shell: the machine's own Node, and nothing that our npm script put there.
const env = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) => /^npm_(?!config_(registry|.*proxy|cafile|cache))|^NODE(_ENV)?$|^VITEST/.test(name))
      .map((name) => [name, undefined]),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((path) => !path.includes("node_modules"))
    .join(delimiter),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_update_notifier: "false",
};

const zone = (serial) => `$TTL 300\n@ SOA ns admin ${serial} 3600 600 86400 60\n@ NS ns\nns A 192.0.2.1\n`;

/** What a clone would hold if the working tree were committed now. */
let clone: string;
let port: number;
const project = scratchDirectory({ "package.json": "{}" });

beforeAll(async () => {
  clone = scratchDirectory();
  const listing = await outputOf(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: CHECKOUT,
  });
  for (const file of listing.split("\0").filter((file) => file && existsSync(join(CHECKOUT, file)))) {
    cpSync(join(CHECKOUT, file), join(clone, file));
  }
  port = await freePort();
  const example = join(clone, "conf/sheetbend.conf");
  writeFileSync(example, readFileSync(example, "utf8").replace("@5300", `@${port}`));
  const git = (...args) =>
    outputOf(["git", "-c", "user.name=test", "-c", "user.email=test@example.org", ...args], { cwd: clone });
  await git("init");
  await git("add", ".");
  await git("commit", "--no-gpg-sign", "--no-verify", "-m", "Snapshot");
});

test("on a fresh clone, npm start serves port 53 and the edge and prints commands that work", {
  timeout: INSTALL_MS,
}, async () => {
  const edgePort = await freePort();
  // In a process group of its own, to be interrupted as a terminal would do it.
  const npm = new Program(["setsid", "npm", "start", "--", "--edge-port", `${edgePort}`], { cwd: clone, env }).spawn();
  try {
    await npm.waitForLog("curl ", 0, INSTALL_MS);
    for (const tool of ["dig", "curl"]) {
      const [command] = npm.log.match(new RegExp(`\\b${tool} .*127\\.0\\.0\\.1.*`));
      expect(await outputOf(["sh", "-c", command], { env })).toMatch(/192\.0\.2\.10|hostmaster\.example\.com/);
    }
  } finally {
    if (npm.running) process.kill(-npm.pid, "SIGINT");
    await npm.exited;
  }
  expect(await serialAt({ port }, "example.com")).toBeUndefined();
  expect(await outputOf(["git", "status", "--porcelain"], { cwd: clone })).toBe("");
});

async function packed(): Promise<string> {
  const destination = scratchDirectory();
  await outputOf(["npm", "run", "pretest"], { cwd: clone, env });
  const printed = await outputOf(["npm", "pack", "--pack-destination", destination], { cwd: clone, env });
  return join(destination, printed.trim().split("\n").at(-1));
}

describe.each([
  ["npm pack", packed],
  ["a git URL", () => `git+file://${clone}`],
])("installed from %s", (_, source) => {
  let bin: string;

  beforeAll(async () => {
    // One project for both, since unpacking the dependencies takes most of the time.
    rmSync(join(project, "node_modules/sheetbend"), { recursive: true, force: true });
    await outputOf(["npm", "install", await source()], { cwd: project, env });
    bin = join(project, "node_modules/.bin/sheetbend");
  }, INSTALL_MS);

  async function serve(): Promise<NameServer> {
    const installed = { ...gateway, commandLine: (configPath) => [bin, "serve", "-c", configPath] };
    return (await NameServer.prepare(installed, { zones: { "example.org": zone(1) }, env })).start();
  }

  test("serve answers, reloads on SIGHUP and ends cleanly on SIGTERM", async () => {
    const server = await serve();
    expect((await server.ask("ns.example.org A")).answer).toEqual(["ns.example.org. 300 A 192.0.2.1"]);
    await server.reload({ zones: { "example.org": zone(2) } });
    expect(await serialAt(server, "example.org")).toBe(2);
    expect(await server.stop()).toMatchObject({ code: 0 });
    expect(server.log).not.toMatch(/warning|error/i);
  });

  test("no server is left when the launcher is killed", async () => {
    const server = await serve();
    server.signal("SIGKILL");
    await expect.poll(() => serialAt(server, "example.org")).toBeUndefined();
  });

  test("dev answers at the edge", async () => {
    const server = await startDev({ zones: { "example.org": zone(1) }, env }, [bin]);
    expect((await ask(server.dohUrl, "ns.example.org A")).answer).toEqual(["ns.example.org. 300 A 192.0.2.1"]);
    expect(await server.stop()).toMatchObject({ code: 0 });
  });

  test("a failure's message and exit code reach the caller", async () => {
    const outcome = await run([bin, "conf-check", "-c", "absent.conf"], { cwd: scratchDirectory(), env });
    expect(outcome.code).toBe(1);
    expect(outcome.stdout + outcome.stderr).toContain("absent.conf");
  });
});

describe("the small package", () => {
  const home = scratchDirectory({ "package.json": "{}" });
  const bin = join(home, "node_modules/.bin/sheetbend");

  beforeAll(async () => {
    const printed = await outputOf(["npm", "run", "pack:gateway", "--", "--pack-destination", home], {
      cwd: CHECKOUT,
      env,
    });
    await outputOf(["npm", "install", printed.trim().split("\n").at(-1)], { cwd: home, env });
  }, INSTALL_MS);

  test("takes at most 15 MB, Node aside", async () => {
    const usage = await outputOf(["du", "-sk", "--exclude=node-linux-*", "node_modules"], { cwd: home });
    expect(Number.parseInt(usage, 10) * 1024).toBeLessThanOrEqual(15e6);
  });

  test("mirrors an edge", async () => {
    const edge = await startWorkerd();
    await publish(edge, [wanted("a.test.", 1, BULK)]);
    const mirror = await startMirrorCommand(edge.url, { program: [bin], env });
    expect(await serialAt(mirror, "a.test")).toBe(1);
    expect(await mirror.stop()).toMatchObject({ code: 0 });
    expect(mirror.log).not.toMatch(/warning|error|node:dgram/i);
  });

  test("serves, signs, shows its status page and has the databases' drivers", async () => {
    const { call, config, files } = await apiSetup();
    const closed = await freePort();
    const providers = ["mysql", "postgres"].map(
      (id) => `  - id: ${id}\n    type: sql\n    url: ${id}://a@127.0.0.1:${closed}/b\n`,
    );
    const installed = { ...gateway, commandLine: (configPath) => [bin, "serve", "-c", configPath] };
    const server = await NameServer.prepare(installed, {
      config: `${config}provider:\n${providers.join("")}zone:\n  - domain: example.org\n    dnssec-signing: on\n`,
      zones: { "example.org": zone(1) },
      files,
      env,
    });
    await server.start();
    expect((await server.ask("ns.example.org A", { dnssec: true })).answer).toHaveLength(2);
    for (const path of ["/", "/page.js", "/page.css", "/metrics"]) expect((await call(`GET ${path}`)).status).toBe(200);
    for (const id of ["mysql", "postgres"]) expect(server.log).toMatch(new RegExp(`provider ${id}.*ECONNREFUSED`));
  });

  test.each(["dev", "deploy"])("says what to install for %s", async (command) => {
    const outcome = await run([bin, command], { cwd: home, env });
    expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining("install the full package, sheetbend") });
  });

  test("writes a project, which does not take it for the full package", async () => {
    const cwd = scratchDirectory();
    const outcome = await run([bin, "init", "."], { cwd, env });
    expect(outcome).toMatchObject({ code: 0, stderr: "", stdout: expect.stringContaining("needs the full package") });
    expect(["sheetbend.conf", "node_modules"].map((name) => existsSync(join(cwd, name)))).toEqual([true, false]);
  });
});
