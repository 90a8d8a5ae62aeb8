import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { compileBlocklist } from "../../engine/blocklist/compile.ts";
import { matchInPage, pageFor } from "../../engine/blocklist/pages.ts";
import { judge } from "../../engine/blocklist/rule.ts";
import { parseName } from "../../engine/name.ts";
import { startInProcess } from "../support/gateway.ts";
import { resolverSteps } from "../support/operator.ts";
import { APEX } from "../support/zones.ts";
import { errorCodes, forwardTo, OWN, RD, resolvers, scriptedUpstream, withCname } from "./upstreams.ts";

async function blockedOf(list, names) {
  const match = (name) => matchInPage(list.pages[pageFor(list, name)], name);
  const verdicts = await Promise.all(names.map((name) => judge([{ id: "", match }], parseName(name))));
  return names.filter((_, i) => verdicts[i]?.blocks);
}

describe("the lines of a list", () => {
  const [NAME, BELOW] = ["ads.test", "a.b.ads.test"];

  test.each([
    ["0.0.0.0 ads.test", [NAME]],
    ["127.0.0.1\tlocalhost other.test  ADS.test. # why", [NAME]],
    [":: ads.test#why", [NAME]],
    ["  Ads.Test # why", [NAME]],
    ["|ads.test^", [NAME]],
    ["||ads.test^", [NAME, BELOW]],
    ["*.ads.test", [NAME, BELOW]],
    ["||*.ads.test^", [BELOW]],
    ["||test^\r@@||b.ads.test^|", [NAME, "bads.test"]],
    ["@@||ads.test^\n0.0.0.0 a.b.ads.test", []],
    ["@@||ads.test^\n||b.ads.test^$important", [BELOW]],
    ["@@||test^$important\n||ads.test^$important", []],
    ["||ads.test^\n||ads.test^$badfilter\nads.test", [NAME]],
    [
      "# ads.test\n! ||ads.test^\n[Adblock Plus 2.0]\n255.255.255.255 broadcasthost\nfe80::1%lo0 localhost\n0.0.0.0 0.0.0.0",
      [],
    ],
  ])("%j blocks %j", async (text, blocked) => {
    const list = compileBlocklist(text);
    expect([await blockedOf(list, [NAME, BELOW, "bads.test", "localhost"]), list.skipped.count]).toEqual([blocked, 0]);
  });

  test.each([
    "ads.test##.banner",
    "ads.test#@#.banner",
    "||ads.test/banner.gif",
    "||ads.test^$third-party",
    "||ads.test^$dnstype=AAAA",
    "||ad*.test^",
    "||ads.",
    "/ads?\\.test/",
    "||192.0.2.1^",
    "192.0.2.1 ads.test",
    "404 Not Found",
    "<html>",
    `${"a".repeat(64)}.test`,
    "-ad.js",
    "||.^",
    "||^",
    "*.",
    "0.0.0.0 .",
  ])("%j is skipped", (text) => {
    expect(compileBlocklist(`\n${text}`)).toMatchObject({ ruleCount: 0, skipped: { count: 1, firstLine: 2 } });
  });

  test("a long list has all of a name's rules in one small page, and a change touches one", async () => {
    const names = Array.from({ length: 20_000 }, (_, i) => `h${i}.${i % 2 ? "big.co.test" : `d${i % 900}.test`}`);
    const text = `${names.join("\n")}\n||co.test^\n@@||h1.big.co.test^\n`;
    const list = compileBlocklist(text);
    expect(Math.max(...list.pages.map(({ length }) => length))).toBeLessThan(32 * 1024);
    const others = ["big.co.test", "x.big.co.test", "x.h1.big.co.test", "d2.test", "x.h2.d2.test"];
    expect(await blockedOf(list, [...names, ...others])).toEqual([...names.toSpliced(1, 1), ...others.slice(0, 2)]);
    const { pages } = compileBlocklist(`new.test\n${text}`);
    expect(pages.filter((page, i) => Buffer.compare(page, list.pages[i]) !== 0)).toHaveLength(1);
  });
});

describe("on the gateway", async () => {
  const world = await scriptedUpstream("192.0.2.1");
  const { gateway, server, clock, log, start } = await startInProcess({
    zones: { "example.org": `${APEX}www 300 A 192.0.2.9\nout 300 CNAME ads.test.\n` },
    files: {
      "ads.txt":
        "\uFEFF0.0.0.0 ads.test\r\n||Bücher.test^\r\n||example.org^\r\nsite.test##.ad\r\n||a.test/b\r\n||shop.test^\r\n",
      "mine.txt": "@@||shop.test^\n",
    },
    config: `blocklist:\n  - id: ads\n    file: ads.txt\n  - id: mine\n    file: mine.txt\n${resolvers({
      own: OWN,
      adults: forwardTo(world, { allow: "127.0.0.2" }),
      family: forwardTo(world, { blocklist: "[ads, mine]" }),
    })}`,
  });
  const file = join(server.directory, "ads.txt");
  const ask = (question, options = {}) => server.ask(question, { ...RD, edns: {}, ...options });
  const rcodeOf = async (question, options = {}) => (await ask(question, options)).rcode;
  const untilLogged = async (text) => {
    log.length = 0;
    await expect.poll(() => clock.advance(1).then(() => log.join("\n")), { timeout: 10_000 }).toContain(text);
  };

  test("a blocked name gets NXDOMAIN and is never sent, and skipped lines are reported once", async () => {
    for (const question of ["ads.test", "ads.test", "ADS.test HTTPS", "www.xn--bcher-kva.test", "out.example.org"]) {
      const blocked = await ask(question);
      expect([blocked.rcode, errorCodes(blocked), blocked.authority.length]).toEqual(["NXDOMAIN", [15], 1]);
    }
    expect(world.asked).toEqual([]);
    expect([
      await rcodeOf("www.example.org"),
      await rcodeOf("site.test"),
      await rcodeOf("ads.test", { from: "127.0.0.2" }),
    ]).toEqual(Array(3).fill("NOERROR"));
    await gateway.reload();
    expect(log.filter((line) => line.includes("skipped"))).toEqual([
      expect.stringMatching(/ads.txt:4: .*2 lines are skipped/),
    ]);
  });

  test("a CNAME to a blocked name is blocked, unless the name is allowed or the target is ours", async () => {
    for (const [name, target, rcode] of [
      ["cloak.test", "ads.test", "NXDOMAIN"],
      ["shop.test", "ads.test", "NOERROR"],
      ["ours.test", "www.example.org", "NOERROR"],
    ]) {
      world.script = withCname(name, target, "192.0.2.1");
      for (let i = 0; i < 3; i++) expect(await rcodeOf(name)).toBe(rcode);
    }
    world.reset();
  });

  test("explain names the list and the line", async () => {
    const stepsOf = (name) => resolverSteps(gateway, name, "10.0.0.1");
    expect(await stepsOf("a.xn--bcher-kva.test")).toContain(
      "family: a.xn--bcher-kva.test. is blocked by blocklist ads, line 2",
    );
    expect(await stepsOf("shop.test")).toContain("family: allowed by blocklist mine, line 1");
  });

  test("a changed file is taken up, also for cached names, and a missing or empty one is not", async () => {
    for (let i = 0; i < 3; i++) expect(await rcodeOf("new.test")).toBe("NOERROR");
    writeFileSync(file, Buffer.from("\uFEFFnew.test\n", "utf16le"));
    await untilLogged("loaded, 1 rule");
    expect([await rcodeOf("new.test"), await rcodeOf("ads.test")]).toEqual(["NXDOMAIN", "NOERROR"]);
    for (const spoil of [() => writeFileSync(file, "<html>Not Found</html>"), () => rmSync(file)]) {
      spoil();
      await untilLogged("the last good list is kept");
      await gateway.reload();
      expect(await rcodeOf("new.test")).toBe("NXDOMAIN");
    }
  });

  test("a start without the file has the last good list", async () => {
    await gateway.stop();
    const restarted = await start();
    expect([await rcodeOf("new.test"), await rcodeOf("ads.test")]).toEqual(["NXDOMAIN", "NOERROR"]);
    await restarted.stop();
  });

  test("a start without even that answers, and says that nothing is blocked", async () => {
    rmSync(join(gateway.config.database.storage, "blocklists"), { recursive: true });
    await start();
    expect([await rcodeOf("new.test"), log.join()]).toEqual([
      "NOERROR",
      expect.stringContaining("nothing is blocked by it"),
    ]);
  });
});
