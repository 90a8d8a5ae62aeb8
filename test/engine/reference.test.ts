import * as fc from "fast-check";
import { expect, test } from "vitest";
import { checkZone } from "../../engine/checks/mandatory.ts";
import { prepareToServe } from "../../engine/image/install.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { answerFrom, snapshotOf, zoneOf } from "../support/zones.ts";

const APEX = "z.";
const SOA = { name: APEX, type: "SOA", data: "ns. mail. 1 2 3 4 60" };
const line = ({ name, type, data }) => `${name} 60 ${type} ${data}`;
const isAtOrBelow = (name, ancestor) => name === ancestor || name.endsWith(`.${ancestor}`);
const parentOf = (name) => name.slice(name.indexOf(".") + 1);
const fromApexTo = (name) => (name === APEX ? [APEX] : [...fromApexTo(parentOf(name)), name]);

/** RFC 1034 §4.3.2 with RFC 4592 and RFC 6672, on a plain list of records and with no care for speed. */
function resolve(records, question, type) {
  const at = (name, wanted) => records.filter((record) => record.name === name && record.type === wanted);
  const exists = (name) => records.some((record) => isAtOrBelow(record.name, name));
  const answer = [];
  const done = (rcode, authority = [], authoritative = true) => ({ rcode, authoritative, answer, authority });
  const seen = [];

  for (let name = question; isAtOrBelow(name, APEX); ) {
    const path = fromApexTo(name);
    const cut = path.find(
      (above) => (above !== APEX && at(above, "NS").length > 0) || (above !== name && at(above, "DNAME").length > 0),
    );
    const source = cut ?? (exists(name) ? name : `*.${path.findLast(exists)}`);
    if (!exists(source)) return done("NXDOMAIN", [SOA]);
    const delegation = source === APEX ? [] : at(source, "NS");
    const asksParentForDs = type === "DS" && (cut ?? name) === name;
    if (delegation.length > 0 && !asksParentForDs) return done("NOERROR", delegation, answer.length > 0);

    const [dname] = cut !== undefined && cut !== name ? at(cut, "DNAME") : [];
    const target = dname ? name.slice(0, -cut.length) + dname.data : type !== "CNAME" && at(source, "CNAME")[0]?.data;
    if (!target) {
      answer.push(...at(source, type).map((record) => ({ ...record, name })));
      return done("NOERROR", at(source, type).length > 0 ? [] : [SOA]);
    }
    if (seen.includes(name) || seen.push(name) > 5) break;
    answer.push(...(dname ? [dname] : []), { name, type: "CNAME", data: target });
    if (type === "CNAME") break;
    name = target;
  }
  return done("NOERROR");
}

const name = fc.array(fc.constantFrom("a.", "b.", "*."), { maxLength: 3 }).map((labels) => labels.join("") + APEX);
const target = fc.oneof({ weight: 5, arbitrary: name }, { weight: 1, arbitrary: fc.constant("elsewhere.") });
const record = fc.oneof(
  fc.record({ name, type: fc.constant("A"), data: fc.constantFrom("192.0.2.1", "192.0.2.2") }),
  fc.record({ name, type: fc.constantFrom("CNAME", "CNAME", "DNAME", "NS"), data: target }),
);
const question = fc.tuple(
  fc.constantFrom("", "a.", "c."),
  name,
  fc.constantFrom("A", "CNAME", "DNAME", "NS", "DS", "SOA"),
);
/** Enough for the zone to get a name index. */
const FILLER = Array.from({ length: 64 }, (_, i) => ({ name: `f${i}.${APEX}`, type: "A", data: "192.0.2.9" }));

test("the engine agrees with a plainly written resolver on random zones", async () => {
  const outcomes = new Set();
  await fc.assert(
    fc.property(
      fc.array(record, { maxLength: 6 }),
      fc.array(question, { minLength: 15, maxLength: 15 }),
      fc.boolean(),
      (made, questions, indexed) => {
        const records = [SOA, ...made, ...(indexed ? FILLER : [])];
        const zone = prepareToServe(zoneOf(records.map(line).join("\n"), APEX));
        fc.pre(checkZone(zone).next().done);
        const snapshot = snapshotOf([zone]);
        for (const [prefix, owner, type] of questions) {
          const { rcode, authoritative, answer, authority } = resolve(records, prefix + owner, type);
          const reply = decodeReply(answerFrom(snapshot, encodeQuery(`${prefix}${owner} ${type}`), "tcp"));
          const lines = (list) => [...new Set(list.map(line))].sort();
          const ours = [reply.rcode, reply.flags.includes("AA"), reply.answer.sort(), reply.authority.sort()];
          expect(ours).toEqual([rcode, authoritative, lines(answer), lines(authority)]);
          outcomes.add([rcode, authoritative, answer[0]?.type, authority[0]?.type].join());
        }
      },
    ),
    { seed: 1, numRuns: 600 },
  );
  // Guards against generators that only ever reach the easy cases.
  expect(outcomes.size).toBeGreaterThan(12);
});
