const UNITS = [
  ["d", 86_400],
  ["h", 3600],
  ["min", 60],
] as const;

export function duration(seconds: number): string {
  const [unit, size] = UNITS.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.floor(seconds / size)} ${unit}`;
}

export function relative(time: number, now: number): string {
  return time > now ? `in ${duration(time - now)}` : `${duration(now - time)} ago`;
}

export function day(time: number): string {
  return new Date(1000 * time).toISOString().slice(0, 10);
}

export function amount(value: number): string {
  return value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

/** In UTC, as in the log. */
export function moment(time: number): string {
  return new Date(1000 * time).toISOString().slice(0, 19).replace("T", " ");
}

export function delay(seconds: number): string {
  if (seconds >= 1) return `${amount(seconds)} s`;
  return seconds >= 0.001 ? `${amount(seconds * 1e3)} ms` : `${amount(seconds * 1e6)} µs`;
}

export function counted(count: number, noun: string): string {
  return `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** As in a zone file whose origin is the zone. */
export function shortOwner(owner: string, zone: string): string {
  if (owner === zone) return "@";
  return owner.endsWith(`.${zone}`) ? owner.slice(0, -zone.length - 1) : owner;
}

/** A clause of the server's, as a sentence. One that starts with a name keeps its letter case. */
export function sentence(clause: string): string {
  return clause.replace(/^[a-z]+[ ,]/, (word) => word[0].toUpperCase() + word.slice(1));
}
