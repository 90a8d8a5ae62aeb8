/** For each `geodb-key` that the edge can fill in, the field of Cloudflare's `request.cf` that has it. */
export const EDGE_PLACE_FIELDS: Readonly<Record<string, string | undefined>> = {
  "continent/code": "continent",
  "country/iso_code": "country",
  "subdivisions/0/iso_code": "regionCode",
  "city/names/en": "city",
  "postal/code": "postalCode",
  "location/time_zone": "timezone",
  "(id)autonomous_system_number": "asn",
};
