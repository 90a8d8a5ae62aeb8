import type { Keystore } from "../../../../schema/config/config.ts";
import type { PrivateKeys } from "./keystore.ts";
import { PemDirectory } from "./pem.ts";

export async function openKeystore(keystore: Keystore): Promise<PrivateKeys> {
  if (keystore.backend === "pem") return new PemDirectory(keystore.config);
  const { TokenKeys } = await import("./pkcs11/token-keys.ts");
  return new TokenKeys(keystore.config, keystore["key-label"]);
}
