import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { parse } from "yaml";
import { z } from "zod";
import { runLocal } from "../../../gateway/cli/control/local.ts";
import { loadConfig } from "../../../gateway/platform/config/load.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { CHECKOUT } from "../../support/sheetbend.ts";

test("the exported JSON Schema takes the manual's configs, and not a wrong name or value", async () => {
  const file = join(scratchDirectory(), "schema.json");
  await runLocal("conf-export", ["+schema", file], {});
  const schema = z.fromJSONSchema(JSON.parse(readFileSync(file, "utf8")));
  const pages = readdirSync(join(CHECKOUT, "docs")).filter((page) => page.endsWith(".md"));
  const text = pages.map((page) => readFileSync(join(CHECKOUT, "docs", page), "utf8")).join("\n");
  const configs = Array.from(text.matchAll(/^```yaml\n(.*?)^```/gms), ([, block]) => block);
  expect(configs.length).toBeGreaterThan(20);
  for (const config of [...configs, "zone:\n  - domain: a\n    dnssec-signing: ON\n    ixfr-fslimit: 1M"]) {
    expect(schema.safeParse(parse(config, { uniqueKeys: false })).error, config).toBeUndefined();
  }
  const wrong = [
    "servr:",
    "server:\n  lisen: x",
    "zone:\n  - file: x",
    "control:\n  timeout: 5 s",
    "zone:\n  - domain: a\n    serial-policy: date",
  ];
  expect(wrong.filter((config) => schema.safeParse(parse(config)).success)).toEqual([]);
  await expect(runLocal("conf-export", ["+shema"], {})).rejects.toThrow('"+shema" is not understood');
});

test("conf-import +nopurge adds to the database, and changes nothing if the whole is not valid", async () => {
  const folder = scratchDirectory({
    first: "template:\n  - id: t\nzone:\n  - domain: a.test\n",
    second: "zone:\n  - domain: b.test\n    template: t\n",
  });
  const options = { confdb: join(folder, "db"), force: true };
  const add = () => runLocal("conf-import", [join(folder, "second"), "+nopurge"], options);
  await runLocal("conf-import", [join(folder, "first")], options);
  expect([await add(), await add()]).toEqual([true, false]);
  expect([...loadConfig(options.confdb).config.zone.keys()]).toEqual(["a.test.", "b.test."]);
});

test("files that are only where Knot would start a relative storage are pointed out", () => {
  const config =
    "database:\n  storage: data\ntemplate:\n  - id: default\n    storage: data\nzone:\n  - domain: a.test\n";
  const folder = scratchDirectory({
    "etc/knot.conf": config,
    "knot.conf": config,
    "data/a.test.zone": "",
    "data/keys/data.mdb": "",
  });
  const cwd = vi.spyOn(process, "cwd").mockReturnValue(folder);
  const [apart, beside] = ["etc/knot.conf", "knot.conf"].map((file) => loadConfig(join(folder, file)).problems);
  cwd.mockRestore();
  expect(apart).toMatchObject(
    [2, 5].map((line) => ({ line, severity: "warning", fix: `write "storage: ${folder}/data"` })),
  );
  expect(beside).toEqual([]);
});
