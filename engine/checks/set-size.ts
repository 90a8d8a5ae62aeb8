import { RECORD_OVERHEAD } from "../image/placement.ts";
import { MAX_MESSAGE_LENGTH } from "../protocol.ts";

/** A set must fit in one message, beside a header, a question, EDNS and a TSIG. */
export const MAX_SET_BYTES = MAX_MESSAGE_LENGTH - 1024;
const POINTER_BYTES = 2;

/** What a set takes in a message. */
export function setBytes(rdatas: readonly Uint8Array[] = []): number {
  return rdatas.reduce((sum, { length }) => sum + POINTER_BYTES + RECORD_OVERHEAD + length, 0);
}
