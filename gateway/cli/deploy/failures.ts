import { InputError } from "../../../engine/problem.ts";

export const NO_LOGIN = /necessary to set a CLOUDFLARE_API_TOKEN|Not logged in/;

const PERMISSIONS =
  "give the API token the permissions Workers Scripts: Edit, Workers KV Storage: Edit and D1: Edit, or run `npx wrangler login`";

/** By what wrangler prints. The first that matches counts. */
const KNOWN: readonly [pattern: RegExp, cause: string, fix: string][] = [
  [NO_LOGIN, "you are not logged in to Cloudflare", "run `npx wrangler login`, or set CLOUDFLARE_API_TOKEN"],
  [
    /More than one account/,
    "the login has several accounts",
    "set CLOUDFLARE_ACCOUNT_ID to one from `npx wrangler whoami`",
  ],
  [
    /register a workers\.dev subdomain/,
    "the account has no workers.dev name yet",
    "choose one under Workers & Pages at https://dash.cloudflare.com, and deploy again",
  ],
  // Wrangler goes on without a store that it may not look at, and the upload is then refused for the binding.
  [/D1 - DB|binding 'DB' is invalid|\/d1\/.*\[code: 10000\]/s, "the login has no permission for D1", PERMISSIONS],
  [/KV - ZONES|binding 'ZONES' is invalid|\/kv\/.*\[code: 10000\]/s, "the login has no permission for KV", PERMISSIONS],
  [/\[code: (10000|9109)\]/, "Cloudflare refuses the login, or it has no permission for Workers", PERMISSIONS],
];

export function explainFailure({ stdout, stderr }: { stdout: string; stderr: string }): InputError {
  const known = KNOWN.find(([pattern]) => pattern.test(stderr));
  if (known) return new InputError({ cause: known[1], fix: known[2] });
  const error =
    /\[ERROR\](.*?)(If you think this is a bug|Logs were written|$)/s.exec(stderr)?.[1] ?? (stderr || stdout);
  const said = error
    .replace(/[\s🪵]+/gu, " ")
    .trim()
    .slice(0, 1000);
  if (!/\b(limit|quota|maximum|too many)\b/i.test(said))
    return new InputError({ cause: `wrangler failed: ${said}`, fix: "mend that, and deploy again" });
  return new InputError({
    cause: `a quota of the account is spent: ${said}`,
    fix: "delete a Worker, database or namespace that you do not need, wait if it is a daily limit, or move to the paid plan",
  });
}
