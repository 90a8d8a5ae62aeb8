import { openSigner } from "../../authority/dnssec/keys/sign.ts";

/** Signs for this long, and returns the signatures per second. */
export async function job(key: Parameters<typeof openSigner>[0], milliseconds: number): Promise<number> {
  const sign = await openSigner(key);
  const data = new Uint8Array(64);
  const start = performance.now();
  let count = 0;
  for (; performance.now() - start < milliseconds; count++) sign(data);
  return (1000 * count) / (performance.now() - start);
}
