/** RFC 1982 §3.2: serials wrap at 2^32, so "later" means less than half the circle ahead. */
export function isLaterSerial(serial: number, than: number): boolean {
  return ((serial - than) | 0) > 0;
}
