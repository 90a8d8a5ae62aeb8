import { expect, test } from "vitest";
import { readSoa } from "../../../engine/soa.ts";
import { command } from "../../admin/control/controlling.ts";
import {
  refusal,
  remoteConfig,
  scriptedPeer,
  startSecondary,
  ZONE,
  zoneText,
} from "../../authority/secondary/peers.ts";
import { startInProcess } from "../../support/gateway.ts";
import { statusOf } from "../../support/operator.ts";

const serialsAt = ({ requests }) => requests.map(({ answers }) => readSoa(answers[0].rdata).serial);

async function startPrimary(peers, options = "") {
  const remotes = peers.map((peer, index) => remoteConfig(`peer${index}`, peer)).join("");
  const { gateway, server, clock, log } = await startInProcess({
    zones: { [ZONE]: zoneText(1) },
    config: `${remotes}zone:\n  - domain: ${ZONE}\n    notify: [${peers.map((_, i) => `peer${i}`)}]\n    ${options}\n`,
  });
  const wait = async () => {
    const notifyAt = (await statusOf(gateway)).notifyAt;
    return notifyAt && notifyAt - clock.now();
  };
  /** Once the tries under way are over, the seconds until the next. */
  const nextTry = async () => {
    await expect.poll(wait, { interval: 2 }).not.toBe(0);
    return await wait();
  };
  const change = (serial) => {
    server.write({ zones: { [ZONE]: zoneText(serial) } });
    return command(gateway, "zone-reload");
  };
  return { clock, log, nextTry, change };
}

const peerThatIsDown = async () => Object.assign(await scriptedPeer(), { down: true });

test("NOTIFY leaves at start and for each new serial, whatever a silent remote does", async () => {
  const [silent, peer] = [await scriptedPeer({ NOTIFY: () => [] }), await scriptedPeer()];
  const { change } = await startPrimary([silent, peer]);
  await expect.poll(() => serialsAt(peer)).toEqual([1]);
  await change(2);
  await expect.poll(() => serialsAt(peer)).toEqual([1, 2]);
});

test("it is sent again until it is answered, with waits that double up to notify-timeout", async () => {
  const peer = await peerThatIsDown();
  const { clock, log, nextTry } = await startPrimary([peer], "notify-timeout: 5");
  for (const wait of [1, 2, 4, 5]) {
    expect(await nextTry()).toBe(wait);
    await clock.advance(wait);
  }
  expect(await nextTry()).toBe(5);
  peer.down = false;
  await clock.advance(5);
  expect([await nextTry(), peer.seen.length]).toEqual([undefined, 6]);
  expect(log.filter((line) => line.includes("will be sent again"))).toHaveLength(1);
});

test("notify-retries ends the tries", async () => {
  const peer = await peerThatIsDown();
  const { clock, log, nextTry } = await startPrimary([peer], "notify-retries: 1");
  await clock.advance(await nextTry());
  expect([await nextTry(), peer.seen.length, log.join()]).toEqual([undefined, 2, expect.stringContaining("given up")]);
});

test("a refusal is an answer, and is logged", async () => {
  const { log, nextTry } = await startPrimary([await scriptedPeer({ NOTIFY: (request) => [refusal(request)] })]);
  expect([await nextTry(), log.join()]).toEqual([undefined, expect.stringContaining("the reply is REFUSED")]);
});

test.each([
  ["off", [1]],
  ["on", []],
])("with block-notify-after-transfer %s, a secondary passes on the serials %j", async (setting, serials) => {
  const below = await scriptedPeer();
  const { gateway } = await startSecondary(await scriptedPeer(), {
    before: remoteConfig("below", below),
    remote: `block-notify-after-transfer: ${setting}`,
    zone: "notify: below",
  });
  await expect.poll(async () => (await statusOf(gateway)).notifyAt).toBeUndefined();
  expect(serialsAt(below)).toEqual(serials);
});
