import { EdnsOption } from "../protocol.ts";
import { encodeMessage } from "./message.ts";

/** RFC 8467 §4.1. */
const REQUEST_BLOCK = 128;

/** A request whose length says little of its question. One without EDNS stays as it is. */
export function encodePadded(request: Parameters<typeof encodeMessage>[0]): Uint8Array<ArrayBuffer> {
  const { edns } = request;
  const padded = (length: number): Uint8Array<ArrayBuffer> => {
    const padding = { code: EdnsOption.PADDING, data: new Uint8Array(length) };
    return encodeMessage({ ...request, edns: edns && { ...edns, options: [...edns.options, padding] } });
  };
  return padded(-padded(0).length & (REQUEST_BLOCK - 1));
}
