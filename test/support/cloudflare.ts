// A Cloudflare account for the conformance suites: the model beside their data, which the real wrangler talks to.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { SuiteResult } from "../conformance/run.ts";
import { atEnd } from "./cleanup.ts";
import { scratchDirectory } from "./scratch.ts";
import { CHECKOUT } from "./sheetbend.ts";
import { quietWrangler } from "./workerd.ts";

/** `workers` are the names that will be deployed. Programs run with `env` reach them under their workers.dev names. */
export async function startAccount(dataDirectory: string, workers: string[]) {
  const model = await import(pathToFileURL(join(dataDirectory, "../tools/mock-cloudflare.mjs")).href);
  const mock = await model.startMock({ checkout: CHECKOUT });
  atEnd(() => mock.stop());
  const addresses: Record<string, string> = {};
  for (const name of workers) addresses[`${name}.example.workers.dev`] = await mock.open(name);
  const hook = join(scratchDirectory(), "loopback.mjs");
  writeFileSync(
    hook,
    `const [addresses, real] = [${JSON.stringify(addresses)}, fetch];
globalThis.fetch = (target, options) => {
  const url = new URL(target.url ?? target);
  if (url.hostname === "127.0.0.1") return real(target, options);
  if (addresses[url.hostname]) return real(new URL(url.pathname + url.search, addresses[url.hostname]), options);
  return Promise.reject(new Error(url.hostname + " is not on loopback"));
};`,
  );
  const env = {
    ...quietWrangler(),
    CI: "1",
    GITHUB_ACTIONS: undefined,
    CLOUDFLARE_API_BASE_URL: mock.api,
    CLOUDFLARE_API_TOKEN: model.API_TOKEN,
    CLOUDFLARE_ACCOUNT_ID: model.ACCOUNT,
    NODE_OPTIONS: `--import=${pathToFileURL(hook)}`,
    npm_config_offline: "true",
    npm_config_update_notifier: "false",
  };
  return { mock, env, urlOf: (name: string) => addresses[`${name}.example.workers.dev`] };
}

/** Runs steps that build on each other, up to the first that fails. */
export async function inOrder(steps: Record<string, () => Promise<void>>): Promise<SuiteResult> {
  let passed = 0;
  for (const [title, step] of Object.entries(steps)) {
    try {
      await step();
      passed++;
    } catch (error) {
      return { passed, failures: [`${title}: ${error.stack}`] };
    }
  }
  return { passed, failures: [] };
}

export function assertOutcome(outcome: { code: number; stdout: string; stderr: string }, code: number, said: RegExp) {
  assert.match(outcome.stdout + outcome.stderr, said);
  assert.equal(outcome.code, code, outcome.stderr);
}
