/** A value as it changed over time. */
class History {
  entries = [];

  set(time, value) {
    if (JSON.stringify(this.entries.at(-1)?.value) !== JSON.stringify(value)) this.entries.push({ time, value });
  }

  /** A server may be `lag` behind, and a cache keeps what it got for the TTL. */
  possibleAt(now, lag) {
    this.entries = this.entries.filter(
      ({ value }, i) => now < (this.entries[i + 1]?.time ?? Infinity) + lag + value.ttl,
    );
    return this.entries.map(({ value }) => value);
  }
}

/** Every resolver at once: it tries each mix of DS set, DNSKEY set and signed data that a cache could hold. */
export class ModelResolver {
  /** `{ ttl, keys }`. Here a key is written "ALGORITHM/TAG". */
  ds = new History();
  /** `{ ttl, keys, signers }` */
  dnskeys = new History();
  /** `{ ttl, signers }` */
  data = new History();

  /** Says why the zone could be bogus, if it could. */
  fault(now, lag, parentLag) {
    const algorithmOf = (key) => key.split("/")[0];
    const [dsSets, dataSets] = [this.ds.possibleAt(now, parentLag), this.data.possibleAt(now, lag)];
    for (const { keys, signers } of this.dnskeys.possibleAt(now, lag)) {
      if (dsSets.some((ds) => !ds.keys.some((key) => keys.includes(key) && signers.includes(key)))) {
        return "no DS leads to the DNSKEY set";
      }
      for (const data of dataSets) {
        const usable = data.signers.filter((key) => keys.includes(key));
        if (usable.length === 0) return "no DNSKEY fits the signatures";
        // RFC 4035 §2.2, which strict validators hold a zone to.
        if (keys.some((key) => !data.signers.map(algorithmOf).includes(algorithmOf(key)))) {
          return "an algorithm has no signature";
        }
      }
    }
    return undefined;
  }
}
