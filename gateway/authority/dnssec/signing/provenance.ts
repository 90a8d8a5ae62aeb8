import type { Zone } from "../../../../engine/image/zone.ts";

const recalled = new WeakMap<Zone, readonly string[]>();

/** For a version that comes back from the journal, which kept the `signedWith` of its commit. */
export function noteSignedWith(version: Zone, keyIds: readonly string[]): void {
  recalled.set(version, keyIds);
}

/** Whether this server made or verified the key's signatures in `version` before it stored it. */
export function wasSignedWith(version: Zone | undefined, keyId: string): boolean {
  return (version && recalled.get(version))?.includes(keyId) === true;
}
