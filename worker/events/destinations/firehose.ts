import { Buffer } from "node:buffer";
import type { Env } from "../../platform/env.ts";
import { AwsService, awsRefusal, type RecordResult, recordsOutcome } from "./aws.ts";
import { fieldsOf, type Sender } from "./sender.ts";
import type { TargetOf } from "./target.ts";

export function firehoseSender(env: Env, target: TargetOf<"firehose">): Sender {
  const firehose = new AwsService(env, target.delivery_stream_arn, target);
  return {
    limits: { events: 500, bytes: 4_000_000, overheadBytes: 1 },
    async send(lines) {
      const answer = await firehose.call("Firehose_20150804.PutRecordBatch", {
        DeliveryStreamName: firehose.name,
        // Firehose joins records with nothing between them; the newline makes an S3 object JSON Lines.
        Records: lines.map((line) => ({ Data: Buffer.from(`${line}\n`).toString("base64") })),
      });
      if (!answer.ok) return awsRefusal(answer, lines);
      return recordsOutcome(fieldsOf<{ RequestResponses: RecordResult[] }>(answer).RequestResponses, lines);
    },
  };
}
