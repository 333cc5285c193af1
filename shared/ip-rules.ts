import ipaddr from "ipaddr.js";

/** Without `allow_cidrs`, every address that is not denied passes. With an empty one, none does. */
export interface IpRuleSet {
  allow_cidrs?: string[] | undefined;
  deny_cidrs?: string[] | undefined;
}

export interface IpVerdict {
  allowed: boolean;
  /** The range that decided, if one did. */
  rule?: string;
}

type Address = ipaddr.IPv4 | ipaddr.IPv6;

interface Range {
  address: Address;
  bits: number;
  text: string;
}

/** Refuses the octal, hexadecimal and short forms of IPv4, which programs read in different ways. */
function parseAddress(text: string): Address | undefined {
  if (ipaddr.IPv4.isValidFourPartDecimal(text)) return ipaddr.IPv4.parse(text);
  const dotted = text.includes(".") ? text.slice(text.lastIndexOf(":") + 1) : undefined;
  if (dotted !== undefined && !ipaddr.IPv4.isValidFourPartDecimal(dotted)) return undefined;
  return ipaddr.IPv6.isValid(text) ? ipaddr.IPv6.parse(text) : undefined;
}

function unmap(address: Address): Address {
  return address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress() ? address.toIPv4Address() : address;
}

/** A client's address, less any zone. An IPv4 address mapped into IPv6 counts as IPv4. */
export function parseClientIp(text: string): Address | undefined {
  const address = parseAddress(text.replace(/%.*/, ""));
  return address && unmap(address);
}

function parseRange(cidr: string): Range | undefined {
  const [, host = "", prefix] = /^([\da-f:.]{2,45})(?:\/(\d{1,3}))?$/i.exec(cidr.trim()) ?? [];
  let address = parseAddress(host);
  if (!address) return undefined;
  const width = address.kind() === "ipv4" ? 32 : 128;
  let bits = prefix === undefined ? width : Number(prefix);
  if (bits > width) return undefined;
  if (bits >= 96 && unmap(address) !== address) [address, bits] = [unmap(address), bits - 96];
  const family = address.kind() === "ipv4" ? ipaddr.IPv4 : ipaddr.IPv6;
  address = family.networkAddressFromCIDR(`${address}/${bits}`);
  return { address, bits, text: `${address}/${bits}` };
}

/** The one spelling of a range or a single address; undefined if it is neither. */
export function canonicalCidr(cidr: string): string | undefined {
  return parseRange(cidr)?.text;
}

function find(ranges: Range[], address: Address): Range | undefined {
  return ranges.find(
    (range) => range.address.kind() === address.kind() && address.match(range.address, range.bits),
  );
}

/** An address must pass every set, and within a set deny wins. An unreadable address or rule refuses. */
export function compileIpRules(sets: readonly IpRuleSet[]): (ip: string) => IpVerdict {
  if (sets.length === 0) return () => ({ allowed: true });
  let readable = true;
  const compile = (cidrs: string[]): Range[] =>
    cidrs.flatMap((cidr) => {
      const range = parseRange(cidr);
      readable &&= range !== undefined;
      return range ?? [];
    });
  const denied = sets.flatMap((set) => compile(set.deny_cidrs ?? []));
  const allowLists = sets.flatMap((set) => (set.allow_cidrs ? [compile(set.allow_cidrs)] : []));
  return (ip) => {
    const address = parseClientIp(ip);
    if (!address || !readable) return { allowed: false };
    const denial = find(denied, address);
    if (denial) return { allowed: false, rule: denial.text };
    let rule: string | undefined;
    for (const ranges of allowLists) {
      rule = find(ranges, address)?.text;
      if (rule === undefined) return { allowed: false };
    }
    return { allowed: true, rule };
  };
}

/** One IPv6 client commonly holds a whole /64. */
export function networkOf(ip: string): string {
  return parseClientIp(ip)?.toByteArray().slice(0, 8).join(".") ?? "";
}
