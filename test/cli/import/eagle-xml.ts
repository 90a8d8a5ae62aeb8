const PACKAGES = { ZoneProvider: "zoneproviders", Resolver: "resolvers", Plugin: "plugins" };

export function part(tag: string, name: string, className: string, properties = {}): string {
  const list = Object.entries(properties).map(([key, value]) => `<Property name="${key}">${value}</Property>`);
  const full = className.includes(".") ? className : `se.unlogic.eagledns.${PACKAGES[tag]}.${className}`;
  return `<${tag}><Name>${name}</Name><Class>${full}</Class>\n<Properties>${list.join("\n")}</Properties></${tag}>\n`;
}

export function eagleXml(system: string, ...parts: string[]): string {
  const groups = Object.keys(PACKAGES).map(
    (tag) => `<${tag}s>\n${parts.filter((one) => one.startsWith(`<${tag}>`)).join("")}</${tag}s>\n`,
  );
  return `<Config>\n<System>${system}</System>\n${groups.join("")}</Config>\n`;
}
