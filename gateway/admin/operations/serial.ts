import { isLaterSerial } from "../../../engine/serial.ts";
import { Refusal } from "../../platform/refusal.ts";
import { hasOwnSerial } from "../../zone/intent.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { withSerial } from "../../zone/serial.ts";
import { commitEdit, requireContents, requirePrimary } from "./records.ts";
import type { ZoneTransactions } from "./zone-transactions.ts";

const SERIALS = 2 ** 32;

/** `text` is the new serial, or "+" and what to add. In an open transaction it is one more edit. */
export async function setSerial(transactions: ZoneTransactions, zone: ManagedZone, text: string): Promise<void> {
  if (!/^\+?\d+$/.test(text) || Number(text) >= SERIALS) {
    throw new Refusal("invalid", {
      cause: "the serial is not a number",
      fix: "write 0 to 4294967295, or + and a step",
    });
  }
  const after = (serial: number): number => {
    const next = (Number(text) + (text.startsWith("+") ? serial : 0)) % SERIALS;
    // RFC 1982 §3.2: secondaries would take any other for an older version.
    if (isLaterSerial(next, serial)) return next;
    const fix = "to go back, add 2147483647, let the secondaries follow, and set it then";
    throw new Refusal("out-of-range", { cause: `${next} is not later than the serial ${serial}`, fix });
  };
  if (transactions.isOpen(zone)) {
    const [soa] = transactions.read(zone, { owner: "@", type: "SOA" });
    return transactions.set(zone, {
      ...soa,
      data: soa.data.replace(/\d+(?=( \d+){4}$)/, (serial) => `${after(Number(serial))}`),
    });
  }
  await commitEdit(zone, "control socket", (current, commit) => {
    commit.isApproved = true;
    if (!hasOwnSerial(zone.config)) requirePrimary(zone);
    const contents = requireContents(zone.name, current);
    return withSerial(contents, after(contents.serial));
  });
}
