import { LOWER_CASE } from "../name.ts";

const SLOTS = 256;
const utf8 = new TextEncoder();

/** Names for numbers, looked up in any letter case straight from the bytes of a file. */
export class Mnemonics {
  private readonly slots = Array.from({ length: SLOTS }, (): { word: Uint8Array; code: number }[] => []);

  constructor(codes: Record<string, number> = {}) {
    for (const [name, code] of Object.entries(codes)) this.add(name, code);
  }

  add(name: string, code: number): void {
    const word = utf8.encode(name.toLowerCase());
    this.slots[slotOf(word, 0, word.length)].push({ word, code });
  }

  find(bytes: Uint8Array, start: number, end: number): number | undefined {
    const candidates = this.slots[slotOf(bytes, start, end)];
    for (let i = 0; i < candidates.length; i++) {
      if (isWord(candidates[i].word, bytes, start, end)) return candidates[i].code;
    }
    return undefined;
  }
}

function slotOf(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (hash * 31 + LOWER_CASE[bytes[at]]) & (SLOTS - 1);
  return hash;
}

/** Whether the range spells `word`, which is in lower case. */
export function isWord(word: Uint8Array, bytes: Uint8Array, start: number, end: number): boolean {
  if (end - start !== word.length) return false;
  for (let i = 0; i < word.length; i++) if (LOWER_CASE[bytes[start + i]] !== word[i]) return false;
  return true;
}
