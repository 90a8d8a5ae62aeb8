// The gateway runs in this process, for the sake of its clock, so the limit on files is put on this process.
import { expect, onTestFinished, test } from "vitest";
import { serveZone } from "../authority/store/serving.ts";
import { zoneText } from "../authority/update/updating.ts";
import { startInProcess } from "../support/gateway.ts";
import { outputOf } from "../support/program.ts";

const DAY = 86_400;
const limitFiles = (bytes) => outputOf(["prlimit", "--pid", `${process.pid}`, `--fsize=${bytes}:`]);
const makeRoom = () => limitFiles("unlimited");

async function takeRoom() {
  onTestFinished(makeRoom);
  await limitFiles(0);
}

/** A signed zone with an update, started again after so many days with no room to write. */
async function restartedAfter(days) {
  const served = await serveZone({ "dnssec-signing": "on" });
  await served.update("add a 300 TXT x");
  await served.restart(() => served.clock.advance(days * DAY).then(takeRoom));
  const daysLeft = async () => {
    const { rcode, packet } = await served.server.ask("a.example.org TXT", { dnssec: true });
    return rcode === "NOERROR" ? Math.round((packet.answers[1].data.expiration - served.clock.now()) / DAY) : rcode;
  };
  return { ...served, daysLeft };
}

test("signatures that are due but still hold are served, and renewed once there is room", async () => {
  const { clock, daysLeft, logged } = await restartedAfter(9);
  expect(await daysLeft()).toBe(5);
  await expect.poll(logged).toContain("not renewed: cannot write the journal");
  await makeRoom();
  await clock.advance(300);
  await expect.poll(daysLeft).toBe(14);
});

test("signatures that have run out are not served, and the zone comes back once there is room", async () => {
  const { clock, daysLeft } = await restartedAfter(15);
  expect(await daysLeft()).toBe("SERVFAIL");
  await makeRoom();
  await clock.advance(60);
  await expect.poll(daysLeft).toBe(14);
});

test("zones that wait for their first keys cost one line a minute, and all come when there is room", async () => {
  const zones = Object.fromEntries(["a.test", "b.test", "c.test"].map((name) => [name, zoneText()]));
  const { gateway, server, clock, log } = await startInProcess({});
  server.write({ config: "template:\n  - id: default\n    dnssec-signing: on\n", zones });
  await takeRoom();
  await gateway.reload();
  const failures = () => log.filter((line) => line.includes("not loaded")).length;
  await expect.poll(failures).toBe(3);
  await clock.advance(60);
  await expect.poll(failures).toBe(4);
  await makeRoom();
  await clock.advance(60);
  for (const name of Object.keys(zones)) await server.waitForZone(name);
  expect(failures()).toBe(4);
});

test("a journal that found no room to be created does not stand in the way of the next start", async () => {
  const served = await serveZone();
  await takeRoom();
  expect(await served.update("add a 300 TXT x")).toBe("SERVFAIL");
  await served.restart();
  expect(await served.ask("ns A")).toEqual(["192.0.2.53"]);
  await makeRoom();
  expect(await served.update("add a 300 TXT x")).toBe("NOERROR");
});
