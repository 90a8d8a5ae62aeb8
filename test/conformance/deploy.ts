// `sheetbend deploy` and the real wrangler, against a model of Cloudflare's API.
import assert from "node:assert/strict";
import { appendFileSync, cpSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { assertOutcome, inOrder, startAccount } from "../support/cloudflare.ts";
import { ask } from "../support/dns-client.ts";
import { outputOf, run } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { CHECKOUT, runSheetbend } from "../support/sheetbend.ts";
import { WRANGLER } from "../support/workerd.ts";
import type { SuiteResult } from "./run.ts";

const RELEASE = "5c0f965";

const rewrite = (path: string, from: string | RegExp, to: string) =>
  writeFileSync(path, readFileSync(path, "utf8").replace(from, to));

export async function deploy(dataDirectory: string): Promise<SuiteResult> {
  const { mock, env, urlOf } = await startAccount(dataDirectory, ["dns-a-test", "dns-b-test", "sheetbend", "second"]);
  const [a, b, old, release] = Array.from({ length: 4 }, () => scratchDirectory());
  const sheetbend = (cwd: string, args: string[], more = {}) => runSheetbend(args, { cwd, env: { ...env, ...more } });
  const answer = async (worker: string, question: string) => {
    const { answer, rcode } = await ask(`${urlOf(worker)}/dns-query`, question);
    return answer[0]?.split(" ")[3] ?? rcode;
  };
  const tokens = (cwd: string) => ["publish", "read"].map((kind) => readFileSync(join(cwd, `${kind}.token`), "utf8"));
  async function failsWith(account: object, said: RegExp): Promise<void> {
    Object.assign(mock.account, account);
    assertOutcome(await sheetbend(a, ["deploy"]), 1, said);
    Object.assign(mock.account, { subdomain: "example", denied: undefined, failUploads: 0 });
  }
  let firstTokens: string[];

  return inOrder({
    async "no login"() {
      assertOutcome(await sheetbend(a, ["init", ".", "--domain", "a.test"]), 0, /wrote package\.json/);
      const outcome = await sheetbend(a, ["deploy"], { CLOUDFLARE_API_TOKEN: undefined });
      assertOutcome(outcome, 1, /not logged in to Cloudflare; run `npx wrangler login`/);
    },
    "no permission for Workers": () => failsWith({ denied: /workers/ }, /no permission for Workers; .*Scripts: Edit/),
    async "no workers.dev name"() {
      await failsWith({ subdomain: undefined }, /no workers\.dev name yet; choose one/);
      firstTokens = tokens(a);
    },
    "no permission for D1": () => failsWith({ denied: /d1/ }, /no permission for D1; .*D1: Edit/),
    "a refused upload": () => failsWith({ failUploads: 1 }, /wrangler failed: .*the upload was refused/),
    async "a broken zone, after all that"() {
      appendFileSync(join(a, "a.test.zone"), "broken A 1.2.3\n");
      assertOutcome(await sheetbend(a, ["deploy"]), 1, /deployed the Worker dns-a-test.*a\.test\. did not load/s);
      rewrite(join(a, "a.test.zone"), "broken A 1.2.3\n", "");
    },
    async "the next run ends with a checked answer, on the first tokens and stores"() {
      const outcome = await sheetbend(a, ["deploy"]);
      assertOutcome(
        outcome,
        0,
        /a\.test\. answers with serial \d+.*https:\/\/dns-a-test\.example\.workers\.dev\/dns-query/s,
      );
      assert.equal(await answer("dns-a-test", "mail.a.test A"), "192.0.2.25");
      assert.deepEqual([tokens(a), mock.databases.length, mock.namespaces.length], [firstTokens, 1, 1]);
      assert.ok(firstTokens.every((token) => !`${outcome.stdout}${outcome.stderr}`.includes(token.trim())));
      assert.equal(statSync(join(a, "publish.token")).mode & 0o777, 0o600);
      await outputOf(["git", "init", "-q"], { cwd: a });
      const tracked = await outputOf(["git", "ls-files", "--others", "--exclude-standard"], { cwd: a });
      assert.doesNotMatch(tracked, /token|node_modules|\.wrangler/);
    },
    async "a second run changes nothing"() {
      const calls = mock.calls.length;
      assertOutcome(await sheetbend(a, ["deploy"]), 0, /dns-a-test is up to date.*version \d is up to date/s);
      assert.deepEqual(mock.calls.slice(calls), []);
    },
    async "a second project, by its workflow's first run, leaves the first alone"() {
      await sheetbend(b, ["init", ".", "--domain", "b.test"]);
      const { steps } = parse(readFileSync(join(b, ".github/workflows/dns.yml"), "utf8")).jobs.deploy;
      const secrets = { GITHUB_ACTIONS: "true", SHEETBEND_PUBLISH_TOKEN: "p", SHEETBEND_SIGNING_KEY: "" };
      const step = (more: object) =>
        run(["bash", "-ec", steps.at(-1).run], { cwd: b, env: { ...env, ...secrets, ...more } });
      assertOutcome(await step({ SHEETBEND_READ_TOKEN: "" }), 1, /SHEETBEND_READ_TOKEN is not set/);
      assertOutcome(await step({ SHEETBEND_READ_TOKEN: "r" }), 0, /b\.test\. answers with serial/);
      const asked = [answer("dns-a-test", "mail.a.test A"), answer("dns-b-test", "mail.a.test A")];
      assert.deepEqual(await Promise.all(asked), ["192.0.2.25", "REFUSED"]);
    },
    async "tokens are replaced only when asked"() {
      assertOutcome(await sheetbend(b, ["deploy"]), 1, /its publish token is not here; .*--replace-tokens/);
      writeFileSync(join(b, "publish.token"), "another");
      assertOutcome(await sheetbend(b, ["deploy"]), 1, /has another publish token .*--replace-tokens/);
      assertOutcome(await sheetbend(b, ["deploy", "--replace-tokens"]), 0, /wrote read\.token/);
    },
    async "a deployment of the release upgrades in place"() {
      await outputOf(["bash", "-ec", `git archive ${RELEASE} | tar x -C "$0"`, release], { cwd: CHECKOUT });
      symlinkSync(join(CHECKOUT, "node_modules"), join(release, "node_modules"));
      const released = [process.execPath, join(release, "bin/sheetbend.js")];
      const options = { cwd: old, env: { ...env, SHEETBEND_PUBLISH_TOKEN: "released" } };
      await outputOf([...released, "init", ".", "--domain", "old.test"], options);
      writeFileSync(join(old, "secrets.json"), '{"SHEETBEND_PUBLISH_TOKEN":"released"}');
      await outputOf([...WRANGLER, "deploy", "--secrets-file", "secrets.json"], options);
      await outputOf([...WRANGLER, "d1", "migrations", "apply", "DB", "--remote"], options);
      rewrite(join(old, "sheetbend.conf"), /# url: .*/, `url: ${urlOf("sheetbend")}`);
      await outputOf([...released, "publish", "-c", "sheetbend.conf"], options);
      assertOutcome(await runSheetbend(["publish"], options), 0, /version 1 is up to date/);

      // As installing the new package does.
      rewrite(join(old, "wrangler.toml"), /^main = .*/m, `main = "${CHECKOUT}/worker/index.ts"`);
      assertOutcome(await runSheetbend(["deploy"], options), 0, /wrote read\.token.*version 1 is up to date/s);
      appendFileSync(join(old, "old.test.zone"), "new A 192.0.2.9\n");
      await outputOf([...released, "publish", "-c", "sheetbend.conf"], options);
      assert.equal(await answer("sheetbend", "new.old.test A"), "192.0.2.9");
    },
    async "a Worker that joins another's database is refused, and plain wrangler serves once it has its own"() {
      const second = scratchDirectory();
      cpSync(old, second, { recursive: true });
      const options = { cwd: second, env: { ...env, SHEETBEND_PUBLISH_TOKEN: "released" } };
      rewrite(join(second, "wrangler.toml"), /^name = .*/m, 'name = "second"');
      rewrite(join(second, "sheetbend.conf"), urlOf("sheetbend"), urlOf("second"));
      rewrite(join(second, "sheetbend.conf"), "domain: old.test", "domain: new.test");
      writeFileSync(join(second, "new.test.zone"), "@ 60 SOA ns admin 1 1 1 1 1\n@ NS ns\nns A 192.0.2.1\n");
      await outputOf([...WRANGLER, "deploy", "--secrets-file", "secrets.json"], options);
      assertOutcome(await runSheetbend(["publish"], options), 1, /database of second belongs to the Worker sheetbend/);
      assert.equal(await answer("sheetbend", "new.old.test A"), "192.0.2.9");
      rewrite(join(second, "wrangler.toml"), /^database_name = .*/m, 'database_name = "second"');
      await outputOf([...WRANGLER, "deploy"], options);
      assertOutcome(await runSheetbend(["publish"], options), 0, /published version 1,/);
      assert.equal(await answer("second", "ns.new.test A"), "192.0.2.1");
    },
  });
}
