// Where things are in a message (RFC 1035 §4.1).

export const FLAGS_AT = 2;
export const QUESTION_COUNT_AT = 4;
export const COUNT_AT = { answers: 6, authorities: 8, additionals: 10 } as const;

export const OPCODE_SHIFT = 11;
export const OPCODE_MASK = 0x7800;
export const RCODE_MASK = 0x000f;

/** Type and class, after a question's name. */
export const QUESTION_FIELDS_LENGTH = 4;
/** Type, class, TTL and RDATA length, after a record's owner. */
export const RECORD_FIELDS_LENGTH = 10;

/** RFC 1035 §4.1.4: a length byte with both top bits set starts a pointer, whose other 14 bits are an offset. */
export const POINTER_TAG = 0xc0;
export const MAX_POINTER_TARGET = 0x3fff;

/** RFC 3225 §3: the DO bit, in the TTL of the OPT record. */
export const DNSSEC_OK = 0x8000;
