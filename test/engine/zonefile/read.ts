import { nameAt, parseName } from "../../../engine/name.ts";
import { formatProblem } from "../../../engine/problem.ts";
import { formatRecord } from "../../../engine/records/rdata.ts";
import { readZoneFile } from "../../../engine/zonefile/reader.ts";

/** Options for the zone example.org in a file called "zone", which can include `files`. */
export function optionsWith(files = {}) {
  const include = (path) => {
    if (!(path in files)) throw new Error("no such file");
    return { file: path, bytes: Buffer.from(files[path]) };
  };
  return { origin: parseName("example.org"), file: "zone", include };
}

/** The records and problems of a zone as text, with the origin shortened to "~". */
export function read(text, options = {}) {
  const records = [];
  const problems = readZoneFile(
    Buffer.from(text),
    { ...optionsWith(), ...options },
    {
      addFrom(owner, type, ttl, rdata, length) {
        const line = formatRecord({ owner: nameAt(owner, 0), type, ttl, rdata: rdata.subarray(0, length) });
        records.push(line.replaceAll("example.org.", "~").replace(" IN ", " "));
      },
    },
  );
  return { records, problems: problems.map(formatProblem) };
}
