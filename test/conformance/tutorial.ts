// Runs the commands of docs/tutorial.md, with its hosts on loopback. Port 53 takes root.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { startUnbound } from "../interop/peers/unbound.ts";
import { inOrder, startAccount } from "../support/cloudflare.ts";
import { ask } from "../support/dns-client.ts";
import type { NameServer } from "../support/name-server.ts";
import { outputOf, Program } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { CHECKOUT, SHEETBEND, startSheetbend } from "../support/sheetbend.ts";
import { waitUntil } from "../support/wait.ts";
import type { SuiteResult } from "./run.ts";

const HOSTS = "127.53.0.";
const PARENT = "$TTL 60\n@ SOA ns admin 1 1h 1h 1w 60\n@ NS ns\nns A 127.0.0.1\n";

export async function tutorial(dataDirectory: string): Promise<SuiteResult> {
  const account = await startAccount(dataDirectory, ["dns-example-org"]);
  const text = readFileSync(join(CHECKOUT, "docs/tutorial.md"), "utf8")
    .replaceAll("203.0.113.", HOSTS)
    .replaceAll("https://dns-example-org.ACCOUNT.workers.dev", account.urlOf("dns-example-org"));
  const blocks = (kind: string) =>
    Array.from(text.matchAll(new RegExp(`^\`\`\`${kind}\n(.*?)^\`\`\``, "gms")), ([, block]) => block);
  const commands = blocks("sh");

  const home = scratchDirectory();
  const bin = join(home, "clone/node_modules/.bin");
  mkdirSync(bin, { recursive: true });
  symlinkSync(SHEETBEND[1], join(bin, "sheetbend"));
  const env = { ...account.env, PATH: `${bin}:${process.env.PATH}`, SHELL_STATE: join(home, "state") };
  /** The next block, in one shell's directory and environment. */
  function runNext(edit = (block: string) => block): Promise<string> {
    const block = edit(commands.shift());
    assert.doesNotMatch(block, /dig (?!@127\.)/);
    const script = `[ ! -f "$SHELL_STATE" ] || . "$SHELL_STATE"\n${block}\n{ export -p; printf 'cd %q' "$PWD"; } > "$SHELL_STATE"`;
    return outputOf(["bash", "-ec", script], { cwd: join(home, "clone"), env });
  }
  let resolver: NameServer;

  return inOrder({
    async "a project, a key and a deployment"() {
      for (let i = 0; i < 3; i++) await runNext();
      assert.match(await runNext(), /^example\.org\. answers with serial 1$/m);
    },
    async "two mirrors"() {
      for (const host of [1, 2]) {
        const command = commands.shift().replace("/var/lib/sheetbend", join(home, `mirror${host}`));
        const mirror = new Program(["bash", "-c", `exec ${command}`], { cwd: join(home, "dns"), env }).spawn();
        await mirror.waitForLog("server started");
        const isServed = async () => (await ask({ host: HOSTS + host, port: 53 }, "example.org SOA")).answer.length > 0;
        await waitUntil(isServed, () => mirror.log);
      }
      assert.equal((await runNext()).match(/^ns1\.example\.org\. hostmaster\.example\.org\. 1 /gm).length, 2);
    },
    async "Unbound validates, from the parent's key down"() {
      const parent = await startSheetbend({
        config: "zone:\n  - domain: org\n    dnssec-signing: on\n",
        zones: { org: PARENT + blocks("text")[0] + (await runNext()) },
      });
      const ksk = await outputOf(["dig", "@127.0.0.1", "-p", `${parent.port}`, "org", "DNSKEY", "+short"]);
      resolver = await startUnbound({
        stubs: { org: parent },
        trustAnchors: [`org. DNSKEY ${/^257 .*/m.exec(ksk)[0]}`],
      });
      const printed = await runNext((block) => block.replace("@RESOLVER", `@127.0.0.1 -p ${resolver.port}`));
      assert.match(printed, /flags: qr rd ra ad;.*\sA\s+127\.53\.0\.80\n.*expires in 29 days\nno trouble found/s);
    },
    async "a change reaches the resolver, signed"() {
      assert.match(await runNext(), /published version 2/);
      for (const host of [1, 2]) {
        const hasIt = async () => (await ask({ host: HOSTS + host, port: 53 }, "blog.example.org A")).answer.length > 0;
        await waitUntil(hasIt, () => `mirror ${host} lacks the change`, 30_000);
      }
      const dig = (name: string) => outputOf(["dig", "@127.0.0.1", "-p", `${resolver.port}`, name, "+dnssec"]);
      assert.match(await dig("blog.example.org"), /flags: qr rd ra ad;.*CNAME\s+www/s);
      assert.match(await dig("absent.example.org"), /NXDOMAIN.*flags: qr rd ra ad;/s);
      assert.deepEqual(commands, []);
    },
  });
}
