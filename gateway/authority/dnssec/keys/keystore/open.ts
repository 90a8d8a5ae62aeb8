import type { Keystore } from "../../../../../schema/config/config.ts";
import type { PrivateKeys } from "./keystore.ts";
import type { PemDirectory } from "./pem.ts";

export async function openKeystore(keystore: Keystore, pemFiles: PemDirectory): Promise<PrivateKeys> {
  if (keystore.backend === "pem") return pemFiles;
  const { TokenKeys } = await import("./pkcs11/token-keys.ts");
  return new TokenKeys(keystore.config, keystore["key-label"]);
}
