import { expect, test } from "vitest";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { CHECKOUT } from "../support/sheetbend.ts";
import { quietWrangler, WRANGLER } from "../support/workerd.ts";

test("wrangler finds and applies the migrations", async () => {
  const local = ["DB", "--local", "--persist-to", scratchDirectory()];
  const d1 = (...args: string[]) =>
    outputOf([...WRANGLER, "d1", ...args], { cwd: CHECKOUT, env: { ...quietWrangler(), CI: "1" } });
  await d1("migrations", "apply", ...local);
  const counted = await d1("execute", ...local, "--json", "--command", "SELECT count(*) AS n FROM pages, versions");
  expect(JSON.parse(counted)[0].results).toEqual([{ n: 0 }]);
});
