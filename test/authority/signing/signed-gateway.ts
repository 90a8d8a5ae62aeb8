import { onTestFinished } from "vitest";
import { extraFindings } from "../../../gateway/zone/zone-file-checks.ts";
import { startInProcess } from "../../support/gateway.ts";
import { atRest, editZone, servedLines, servedSerial, servedVersion, servedZone } from "../../support/operator.ts";
import { APEX } from "../../support/zones.ts";

export const [HOUR, DAY] = [3600, 86_400];
export const SMALL = `${APEX}ns A 192.0.2.1\nwww A 192.0.2.80\n`;

export const hosts = (count) => Array.from({ length: count }, (_, i) => `h${i} A 192.0.2.2\n`).join("");

/** Options as the lines of an entry in the config. */
export const optionLines = (options) =>
  Object.entries(options)
    .map(([name, value]) => `    ${name}: ${value}\n`)
    .join("");

/** Keys and salt last for ever unless `policy` says otherwise, so that only the signer makes new versions. */
export function signingConfig({ policy = {}, zone = {}, before = "" }) {
  const rules = optionLines({ "zsk-lifetime": 0, "nsec3-salt-lifetime": 0, ...policy });
  const settings = optionLines({ "dnssec-signing": "on", "dnssec-policy": "p", "zonefile-sync": -1, ...zone });
  return `${before}policy:\n  - id: p\n${rules}zone:\n  - domain: example.org\n${settings}`;
}

/** A gateway that signs example.org on a fake clock, until the end of the test. */
export async function startSigning({ text = SMALL, policy, zone, before, ...options } = {}) {
  const config = signingConfig({ policy, zone, before });
  const started = await startInProcess({ config, zones: { "example.org": text }, ...options });
  const { clock, server } = started;
  const signing = {
    ...started,
    serial: () => servedSerial(signing.gateway),
    version: () => servedVersion(signing.gateway),
    /** The records of a type, or of a type and first field such as "RRSIG A". */
    lines: async (kind) => (await servedLines(signing.gateway)).filter((line) => line.includes(` IN ${kind} `)),
    /** Why the zone would not validate now. */
    faults: async (zonemd = "warn") =>
      extraFindings(await servedZone(signing.gateway), { now: clock.now(), dnssec: "require", zonemd }, 5)
        .filter(({ severity }) => severity === "error")
        .map(({ cause }) => cause),
    add: (records) => editZone(signing.gateway, "zone-set", records),
    /** Lets time pass in steps, and the commits of each step finish. */
    async pass(seconds, step = seconds) {
      for (let left = seconds; left > 0; left -= step) {
        await clock.advance(Math.min(step, left));
        await atRest(signing.gateway);
      }
    },
    async reconfigure(settings) {
      server.write({ config: signingConfig(settings) });
      await signing.gateway.reload();
    },
    async restart(secondsDown = 0) {
      await signing.gateway.stop();
      await clock.advance(secondsDown);
      signing.gateway = await started.start();
    },
  };
  onTestFinished(() => signing.gateway.stop());
  return signing;
}

/** The primary's serial that a signing secondary remembers, as it logged that after its last transfer. */
export const primarySerialIn = (log) =>
  Number(log.flatMap((line) => /XFR, incoming.*finished, serial (?:\d+ -> )?(\d+)/.exec(line)?.[1] ?? []).at(-1));
