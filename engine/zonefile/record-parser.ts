import { formatName, isAtOrBelow, type Name } from "../name.ts";
import { InputError } from "../problem.ts";
import { Class, Type } from "../protocol.ts";
import type { RecordSink } from "../record.ts";
import { endsWithLabels, warnOfMissingDot, writeName } from "../records/fields/names.ts";
import { durationOf, isDigit } from "../records/fields/numbers.ts";
import { Mnemonics } from "../records/mnemonics.ts";
import { about, takeRdata } from "../records/rdata.ts";
import { RdataBuffer } from "../records/rdata-buffer.ts";
import { TYPE_NAMES } from "../records/table.ts";
import type { Tokens } from "../records/tokens.ts";
import { isMetaType, parseType, typeName } from "../records/types.ts";
import { warnOfUnquotedParameters, warnOfUnquotedText } from "./unquoted-text.ts";
import { ExportNotes, isAgeStamp, skipVendorRecord } from "./vendor-records.ts";

/** With no $TTL, Knot gives this to every record that states none. */
const USUAL_TTL = 3600;
const SPF = 99;
const CAA = 257;
const CLASSES = new Mnemonics({ ...Class, CLASS1: Class.IN, CHAOS: Class.CH, HS: 4 });

/** What a record may leave out, and takes from the lines before it (RFC 1035 §5.1). */
interface Inherited {
  /** "broken" after an owner that was refused: its records are checked, then dropped. */
  readonly owner: Name | "broken" | undefined;
  /** Set by $TTL (RFC 2308 §4). */
  readonly defaultTtl: number | undefined;
}

/** Turns entries of the form `[owner] [ttl] [class] type data` into records. It allocates nothing for a plain one. */
export class RecordParser {
  defaultTtl: number | undefined;
  private lastTtl = USUAL_TTL;
  private hasInheritedTtl = false;
  private readonly exportNotes = new ExportNotes();
  private owner: Inherited["owner"];
  private readonly ownerBuffer = new RdataBuffer();
  /** Views of the owner's buffer, by length. */
  private readonly ownerViews: Name[] = [];
  private readonly rdata = new RdataBuffer();
  private readonly sink: RecordSink;
  private readonly zone: Name | undefined;

  /** Records outside `zone`, if there is one, are skipped. */
  constructor(sink: RecordSink, zone: Name | undefined, defaultTtl: number | undefined) {
    this.sink = sink;
    this.zone = zone;
    this.defaultTtl = defaultTtl;
  }

  save(): Inherited {
    return { owner: typeof this.owner === "object" ? this.owner.slice() : this.owner, defaultTtl: this.defaultTtl };
  }

  restore({ owner, defaultTtl }: Inherited): void {
    this.owner = owner;
    this.defaultTtl = defaultTtl;
  }

  parse(tokens: Tokens): void {
    if (!tokens.indented) this.takeOwner(tokens);
    let ttl = -1;
    let recordClass: number | undefined;
    for (;;) {
      if (!tokens.more) throw new InputError({ cause: "the record has no type", fix: "write OWNER [TTL] TYPE DATA" });
      tokens.take();
      if (ttl < 0 && isDigit(tokens.bytes[tokens.start])) {
        ttl = ttlOf(tokens);
      } else if (!isAgeStamp(tokens)) {
        const found = recordClass === undefined ? CLASSES.find(tokens.bytes, tokens.start, tokens.end) : undefined;
        if (found === undefined) break;
        recordClass = found;
      }
    }
    const type = TYPE_NAMES.find(tokens.bytes, tokens.start, tokens.end);
    if (type === undefined) {
      if (skipVendorRecord(tokens, this.owner === "broken" ? undefined : this.owner)) return;
      throw unknownType(tokens);
    }
    // dig prints the signature of each message of a transfer among the records.
    if (type === Type.TSIG && recordClass === Class.ANY) return;
    if (recordClass !== undefined && recordClass !== Class.IN) {
      throw new InputError({ cause: "the record's class is not IN", fix: "remove the record: only IN is served" });
    }
    if (isMetaType(type)) throw new InputError({ cause: `${typeName(type)} cannot be in a zone`, fix: "remove it" });
    if (ttl >= 0) this.lastTtl = ttl;
    if (ttl === 1) this.exportNotes.ttlOfOne(tokens);
    this.takeData(tokens, type);
    this.emit(tokens, type, ttl >= 0 ? ttl : (this.defaultTtl ?? this.inheritTtl(tokens)));
  }

  private takeData(tokens: Tokens, type: number): void {
    const { position } = tokens;
    takeRdata(type, tokens, this.rdata);
    if (type === Type.TXT || type === SPF) warnOfUnquotedText(tokens, position, this.rdata.bytes);
    else if (type === CAA) warnOfUnquotedParameters(tokens);
    if (tokens.commentAt >= 0) this.exportNotes.comment(tokens);
  }

  private inheritTtl(tokens: Tokens): number {
    if (this.hasInheritedTtl || this.lastTtl === USUAL_TTL) return this.lastTtl;
    this.hasInheritedTtl = true;
    tokens.rewind();
    tokens.warn(
      `with no $TTL, a record without a TTL takes the last one stated, here ${this.lastTtl}, where Knot gives ${USUAL_TTL}`,
      `begin the file with "$TTL ${USUAL_TTL}", or with the TTL that is meant`,
    );
    return this.lastTtl;
  }

  private takeOwner(tokens: Tokens): void {
    const buffer = this.ownerBuffer;
    this.owner = "broken";
    buffer.length = 0;
    tokens.take();
    let relative: number;
    try {
      relative = writeName(tokens, buffer);
    } catch (error) {
      throw about("owner", error);
    }
    this.ownerViews[buffer.length] ??= buffer.bytes.subarray(0, buffer.length);
    this.owner = this.ownerViews[buffer.length];
    if (!endsWithLabels(buffer.bytes, 0, relative, tokens.origin)) return;
    // Cloudflare's export leaves the final dot off the SOA's owner, which can only mean the apex.
    if (relative === tokens.origin.length - 1 && isSoaEntry(tokens)) this.owner = tokens.origin;
    else warnOfMissingDot(tokens, this.owner);
  }

  private emit(tokens: Tokens, type: number, ttl: number): void {
    const { owner, zone, rdata } = this;
    if (owner === "broken") return;
    if (owner === undefined) {
      throw new InputError({ cause: "the first record has no owner", fix: 'start the line with a name or "@"' });
    }
    // From here on a problem is about the whole record, and belongs to its first line.
    tokens.rewind();
    if (zone === undefined || isAtOrBelow(owner, zone)) {
      this.sink.addFrom(owner, type, ttl, rdata.bytes, rdata.length);
    } else {
      tokens.warn(`${formatName(owner)} is outside ${formatName(zone)} and was skipped`, "remove it or correct it");
    }
  }
}

function ttlOf(tokens: Tokens): number {
  try {
    return durationOf(tokens);
  } catch (error) {
    throw about("TTL", error);
  }
}

/** Looks past the TTL and class that follow the owner, taking nothing. */
export function isSoaEntry(tokens: Tokens): boolean {
  const type = tokens
    .upcoming(3)
    .map(parseType)
    .find((code) => code !== undefined);
  return type === Type.SOA;
}

function unknownType(tokens: Tokens): InputError {
  const fix = tokens.indented
    ? "correct it or, if it is an owner, remove the blanks before it"
    : "write a type such as A or MX, or TYPE and its number";
  return tokens.refuse("is not a record type", fix);
}
