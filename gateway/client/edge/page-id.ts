import { hash } from "node:crypto";

export function pageId(bytes: Uint8Array): string {
  return hash("sha256", bytes, "hex");
}
