import { equalBytes } from "../../../../engine/bytes.ts";
import type { GeoipSpec } from "../../../../engine/modules/geoip.ts";
import { InputError } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import { decodeMessage, encodeMessage } from "../../../../engine/wire/message.ts";
import { AnswerSigners } from "../../../authority/dnssec/online/answer-signer.ts";
import { readBytes } from "../../../platform/files/read.ts";
import { openGeoDatabase } from "../../serve/live-modules.ts";
import type { ModuleContext, OptionsOf, RunningModule } from "../running.ts";
import { readGeoipFile } from "./file.ts";

export function startGeoip(options: OptionsOf<"mod-geoip">, { gateway, replace }: ModuleContext): RunningModule {
  const signers = new AnswerSigners(gateway);
  let spec = loadGeoip(options);
  return {
    get spec() {
      return spec;
    },
    refresh() {
      spec = loadGeoip(options);
      replace(spec);
    },
    async finish({ zone, reply }) {
      if (!zone?.contents || !(options.dnssec ?? zone.config["dnssec-signing"])) return undefined;
      const whole = decodeMessage(reply);
      const published = zone.contents.rrset(zone.origin, Type.DNSKEY)?.rdatas;
      if (!whole.edns?.dnssecOk || !published) return undefined;
      const policy = (zone.config["dnssec-signing"] ? undefined : options.policy) ?? zone.config["dnssec-policy"];
      const signer = await signers.of(zone, zone.contents, policy, ({ dnskey }) =>
        published.some((other) => equalBytes(other, dnskey)),
      );
      return encodeMessage({ ...whole, answers: signer.sign(whole.answers) });
    },
  };
}

/** Reads the module's files. Throws InputError. */
export function loadGeoip(options: OptionsOf<"mod-geoip">): GeoipSpec {
  const path = options.mode === "geodb" ? options["geodb-file"] : undefined;
  const database = path === undefined ? undefined : readDatabase(path);
  return { ...readGeoipFile(options), database, signs: options.dnssec !== false };
}

/** Into shared memory, so that all threads search one copy. */
function readDatabase(path: string): Uint8Array {
  const bytes = readBytes(path);
  const shared = new Uint8Array(new SharedArrayBuffer(bytes.length));
  shared.set(bytes);
  try {
    openGeoDatabase(shared);
  } catch {
    throw new InputError({ cause: `${path} is not a MaxMind database`, fix: "name an unpacked .mmdb file" });
  }
  return shared;
}
