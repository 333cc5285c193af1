import type { Env } from "../../platform/env.ts";
import { mask } from "../masking.ts";
import { cloudwatchSender } from "./cloudwatch.ts";
import { datadogSender } from "./datadog.ts";
import { httpSender } from "./http.ts";
import { firehoseSender, kinesisSender } from "./kinesis.ts";
import { otlpSender } from "./otlp.ts";
import type { Outcome, Sender } from "./sender.ts";
import { awsAuthOf, type Target } from "./target.ts";

const errorCharacters = 300;

/** The sender for a target. It never rejects, and its errors are short and hold none of the target's secrets. */
export function senderFor(env: Env, destinationId: string, target: Target): Sender {
  const sender = choose(env, destinationId, target);
  const secrets = secretsOf(target);
  return {
    limits: sender.limits,
    async send(lines) {
      const outcome = await sender
        .send(lines)
        .catch((error: Error): Outcome => ({ retry: lines, error: error.message }));
      if (!outcome.error) return outcome;
      const error = secrets.reduce((text, secret) => text.replaceAll(secret, mask), outcome.error);
      return { ...outcome, error: error.slice(0, errorCharacters).replace(/\s+/g, " ") };
    },
  };
}

function choose(env: Env, destinationId: string, target: Target): Sender {
  if (target.kinesis) return kinesisSender(env, target.kinesis);
  if (target.firehose) return firehoseSender(env, target.firehose);
  if (target.cloudwatch_logs) return cloudwatchSender(env, target.cloudwatch_logs, destinationId);
  if (target.datadog) return datadogSender(target.datadog);
  if (target.http) return httpSender(target.http);
  if (target.otlp) return otlpSender(target.otlp);
  throw new Error(`destination ${destinationId} has no target`);
}

/** A service may quote what it was sent. */
function secretsOf(target: Target): string[] {
  const headerWords = Object.values((target.http ?? target.otlp)?.headers ?? {}).flatMap((value) =>
    value.split(" "),
  );
  const keys = [
    awsAuthOf(target)?.creds?.aws_secret_access_key,
    target.datadog?.api_key,
    target.http?.secret,
  ];
  return [...keys, ...headerWords].filter(
    (secret): secret is string => secret !== undefined && secret.length > 6,
  );
}
