import type { AddressRange } from "../address.ts";
import { inAnyRange, parseAddress, parsePeerAddress, subnetOf } from "../address.ts";

function subnets(...texts: string[]): AddressRange[] {
  return texts.flatMap((subnet) => {
    const [text, prefix] = subnet.split("/");
    const address = parseAddress(text);
    return address ? [subnetOf(address, Number(prefix))] : [];
  });
}

/** Loopback, RFC 1918, RFC 3927, RFC 4193 and RFC 4291 §2.5.6. */
export const PRIVATE_NETWORKS = subnets(
  "127.0.0.0/8",
  "10.0.0.0/8",
  "172.16.0.0/12",
  "192.168.0.0/16",
  "169.254.0.0/16",
  "::1/128",
  "fc00::/7",
  "fe80::/10",
);

/** RFC 6598. Its clients may be a provider's other customers, but a server there is no public one. */
const SHARED_SPACE = subnets("100.64.0.0/10");

/** Whether a server is on our own network, as far as its address or its name tells. */
export function isPrivateHost(host: string): boolean {
  const address = parsePeerAddress(host.replace(/^\[|\]$/g, ""));
  if (address) return inAnyRange(address, PRIVATE_NETWORKS) || inAnyRange(address, SHARED_SPACE);
  return /^[^.]+\.?$|\.(?:localhost|local|lan|internal|home\.arpa)\.?$/i.test(host);
}
