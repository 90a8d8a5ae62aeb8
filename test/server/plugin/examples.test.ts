import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { startInProcess } from "../../support/gateway.ts";
import { APEX } from "../../support/zones.ts";

const page = readFileSync(new URL("../../../docs/plugins.md", import.meta.url), "utf8");
const files = Object.fromEntries(
  [...page.matchAll(/```js\n\/\/ (\S+)\n(.*?)```/gs)].map(([, name, code]) => [name, code]),
);
const { gateway, server, log } = await startInProcess({
  config: /```yaml\n(.*?)```/s.exec(page)[1],
  zones: { "example.com": `${APEX}www 60 A 192.0.2.1\nwww 60 AAAA 2001:db8::1\n` },
  files,
});

test("the resolver answers its names and passes the rest", async () => {
  expect((await server.ask("app.localhost A")).answer).toEqual(["app.localhost. 60 A 127.0.0.1"]);
  expect((await server.ask("example.org A")).rcode).toBe("REFUSED");
});

test.each([false, true])("the module changes some answers (TCP: %s)", async (tcp) => {
  expect((await server.ask("www.example.com A", { tcp })).answer).toEqual(["www.example.com. 60 A 192.0.2.1"]);
  expect(await server.ask("www.example.com AAAA", { tcp })).toMatchObject({
    rcode: "NOERROR",
    answer: [],
    authority: [expect.stringContaining("SOA")],
  });
});

test("the provider's zones are served", async () => {
  expect((await server.ask("bob.example.net A")).answer).toEqual(["bob.example.net. 300 A 192.0.2.7"]);
});

test("the plugin starts and stops", async () => {
  await gateway.stop();
  const lines = log.filter((line) => line.includes("census"));
  expect(lines).toEqual(["info: plugin census, serving 3 zones", "info: plugin census, goodbye"]);
});
