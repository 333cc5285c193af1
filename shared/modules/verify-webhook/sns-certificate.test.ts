import { expect, test } from "vitest";
import { certificateSource } from "./sns-certificate.ts";

const file = "/SimpleNotificationService-0123abcd.pem";

test.each([
  "us-east-1.amazonaws.com",
  "us-gov-west-1.amazonaws.com",
  "cn-north-1.amazonaws.com.cn",
  "eusc-de-east-1.amazonaws.eu",
])("accepts sns.%s", (host) =>
  expect(certificateSource(`https://sns.${host}${file}`, {})).toBe(`https://sns.${host}${file}`),
);

test.each([
  `http://sns.us-east-1.amazonaws.com${file}`,
  `https://sns.s3-eusc-de-east-1.amazonaws.eu${file}`,
  `https://sns.us-east-1.amazonaws.eu${file}`,
  `https://sns.s3-us-west-2.amazonaws.com${file}`,
  `https://sns.us-east-1.amazonaws.com.example${file}`,
  `https://sns.us-east-1.amazonaws.com@host.example${file}`,
  `https://sns.us-east-1.amazonaws.com:8443${file}`,
  `https://sns.us-east-1.amazonaws.com/?Action=x&y=${file}`,
  `https://sns.us-east-1.amazonaws.com${file}\n`,
])("refuses %j", (url) => expect(certificateSource(url, {})).toBeUndefined());

test("the stand-in counts only under culvert dev", () => {
  const url = `https://sns.us-east-1.amazonaws.com${file}`;
  const variables = { CULVERT_SNS_CERTIFICATE_ORIGIN: "http://local" };
  const source = (development) => certificateSource(url, { development, variables });
  expect([true, false].map(source)).toEqual([`http://local${file}`, url]);
});
