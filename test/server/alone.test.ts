import { expect, test } from "vitest";
import { NameServer } from "../support/name-server.ts";
import { CHECKOUT, gateway } from "../support/sheetbend.ts";
import { APEX } from "../support/zones.ts";

test("platform, client, zone and server answer from a zone, with no other group loaded", async () => {
  const commandLine = (configPath) => [process.execPath, `${CHECKOUT}/test/server/small-server.ts`, configPath];
  const zones = { "a.test": `${APEX}www 60 A 192.0.2.1\n` };
  const server = await (await NameServer.prepare({ ...gateway, commandLine }, { zones })).start();
  for (const tcp of [false, true]) {
    expect((await server.ask("www.a.test", { tcp })).answer).toEqual(["www.a.test. 60 A 192.0.2.1"]);
  }
  expect(await server.waitForLog("server started")).toBe("server started from client platform server zone");
});
