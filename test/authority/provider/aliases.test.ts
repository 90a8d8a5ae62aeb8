import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { servedLines } from "../../support/operator.ts";
import { startSigning } from "../signing/signed-gateway.ts";
import { serve } from "./serving.ts";

test.each(["zonemd-verify", "dnssec-validation"])(
  "with %s the original is checked, and its alias is served",
  async (check) => {
    const signing = await startSigning({ zone: { "zonemd-generate": "zonemd-sha384" } });
    const signed = async () => `${(await servedLines(signing.gateway)).join("\n")}\n`;
    const config = `zone:\n  - domain: example.org\n    alias: example.net\n    ${check}: on\n`;
    const { answer, reload, restart } = await serve({ config, zones: { "example.org": await signed() } });
    const answers = () => Promise.all(["www.example.net A", "new.example.net A"].map(answer));
    expect(await answers()).toEqual(["192.0.2.80", "NXDOMAIN"]);

    await signing.add("new 60 A 192.0.2.9");
    await reload({ zones: { "example.org": (await signed()).replace("192.0.2.80", "192.0.2.81") } });
    expect(await answers()).toEqual(["192.0.2.80", "NXDOMAIN"]);
    await reload({ zones: { "example.org": await signed() } });
    await restart();
    expect(await answers()).toEqual(["192.0.2.80", "192.0.2.9"]);
  },
);
