import { AwsV4Signer } from "aws4fetch";
import type { Env } from "../../platform/env.ts";
import { type Answer, fieldsOf, type Outcome, post } from "./sender.ts";
import type { AwsAuth } from "./target.ts";

interface Keys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

const roleSeconds = 3600;
const renewEarlySeconds = 300;
const partitionDomains: Record<string, string> = { "aws-cn": "amazonaws.com.cn", "aws-eusc": "amazonaws.eu" };

/** The worker's own identity, with which it assumes roles. */
export function ownAwsKeys(env: Env): Keys | undefined {
  const { CULVERT_AWS_ACCESS_KEY_ID: accessKeyId, CULVERT_AWS_SECRET_ACCESS_KEY: secretAccessKey } = env;
  return accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey } : undefined;
}

/** Calls the AWS service, in the region, that an ARN names. */
export class AwsService {
  /** The resource's own name, the end of its ARN. */
  readonly name: string;
  readonly #env: Env;
  readonly #auth: AwsAuth;
  readonly #service: string;
  readonly #region: string;
  readonly #domain: string;
  readonly #url: string;
  #assumed: { keys: Keys; untilMs: number } | undefined;

  constructor(env: Env, arn: string, { auth, endpoint }: { auth: AwsAuth; endpoint?: string | null }) {
    const [, partition = "", service = "", region = "", , resource = "", logGroup] = arn.split(":");
    this.name = logGroup ?? resource.slice(resource.indexOf("/") + 1);
    this.#env = env;
    this.#auth = auth;
    this.#service = service;
    this.#region = region;
    this.#domain = `${region}.${partitionDomains[partition] ?? "amazonaws.com"}`;
    this.#url = endpoint ?? `https://${service}.${this.#domain}/`;
  }

  async call(action: string, input: object): Promise<Answer> {
    const headers = { "content-type": "application/x-amz-json-1.1", "x-amz-target": action };
    const answer = await this.#post(
      this.#service,
      this.#url,
      await this.#keys(),
      headers,
      JSON.stringify(input),
    );
    if (/^(ExpiredToken|UnrecognizedClient|AccessDenied)/.test(awsErrorType(answer)))
      this.#assumed = undefined;
    return answer;
  }

  async #post(service: string, url: string, keys: Keys, headers: HeadersInit, body: string): Promise<Answer> {
    const request = { method: "POST", url, headers, body, service, region: this.#region };
    const signed = await new AwsV4Signer({ ...request, ...keys }).sign();
    return post(url, signed.headers, body);
  }

  async #keys(): Promise<Keys> {
    const { creds, role } = this.#auth;
    if (creds) return { accessKeyId: creds.aws_access_key_id, secretAccessKey: creds.aws_secret_access_key };
    if (this.#assumed && Date.now() < this.#assumed.untilMs) return this.#assumed.keys;
    const own = ownAwsKeys(this.#env);
    if (!own || !role)
      throw new Error("set CULVERT_AWS_ACCESS_KEY_ID and CULVERT_AWS_SECRET_ACCESS_KEY to assume a role");
    const form = new URLSearchParams({
      Action: "AssumeRole",
      Version: "2011-06-15",
      RoleArn: role.role_arn,
      RoleSessionName: "culvert-events",
      DurationSeconds: String(roleSeconds),
      ...(role.external_id && { ExternalId: role.external_id }),
    });
    const url = this.#env.CULVERT_AWS_STS_ENDPOINT ?? `https://sts.${this.#domain}/`;
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    const { ok, status, text } = await this.#post("sts", url, own, headers, form.toString());
    const element = (name: string): string => new RegExp(`<${name}>([^<]*)<`).exec(text)?.[1]?.trim() ?? "";
    if (!ok || !element("SessionToken")) {
      throw new Error(
        `cannot assume ${role.role_arn}: HTTP ${status} ${element("Code")} ${element("Message")}`,
      );
    }
    const keys = {
      accessKeyId: element("AccessKeyId"),
      secretAccessKey: element("SecretAccessKey"),
      sessionToken: element("SessionToken").replace(/\s/g, ""),
    };
    this.#assumed = { keys, untilMs: Date.now() + (roleSeconds - renewEarlySeconds) * 1000 };
    return keys;
  }
}

export function awsErrorType(answer: Answer): string {
  return answer.ok ? "" : String(fieldsOf<{ __type: string }>(answer).__type ?? "").replace(/^.*#/, "");
}

/** Batches keep to the documented limits, so what is left is throttling, an outage or a setting to mend: all wait. */
export function awsRefusal(answer: Answer, lines: string[]): Outcome {
  const { message, Message } = fieldsOf<{ message: string; Message: string }>(answer);
  // A signature error goes on to quote the whole request, session token included.
  const [reason] = String(message ?? Message ?? "").split("\n");
  const error = `HTTP ${answer.status} ${awsErrorType(answer)} ${reason}`.trim();
  return answer.status === 413 ? { tooLarge: true, error } : { retry: lines, error };
}
