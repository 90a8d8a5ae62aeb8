// The one test that needs more than loopback: npm takes packages from its cache, or else from its registry.
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { ask, serialAt } from "../support/dns-client.ts";
import { NameServer } from "../support/name-server.ts";
import { freePort } from "../support/ports.ts";
import { outputOf, Program, run } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { CHECKOUT, gateway, startDev } from "../support/sheetbend.ts";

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
