import { Buffer } from "node:buffer";
import type { Env } from "../../platform/env.ts";
import { headOf } from "../event.ts";
import { AwsService, awsRefusal } from "./aws.ts";
import { fieldsOf, type Outcome, type Sender } from "./sender.ts";
import type { TargetOf } from "./target.ts";

export function kinesisSender(env: Env, target: TargetOf<"kinesis">): Sender {
  const kinesis = new AwsService(env, target.stream_arn, target);
  return {
    // Partition keys count towards the size.
    limits: { events: 500, bytes: 5 * 1024 * 1024, overheadBytes: 30 },
    async send(lines) {
      const answer = await kinesis.call("Kinesis_20131202.PutRecords", {
        StreamName: kinesis.name,
        StreamARN: target.stream_arn,
        Records: lines.map((line) => ({
          Data: Buffer.from(line).toString("base64"),
          PartitionKey: headOf(line).id,
        })),
      });
      if (!answer.ok) return awsRefusal(answer, lines);
      return recordsOutcome(fieldsOf<{ Records: RecordResult[] }>(answer).Records, lines);
    },
  };
}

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

interface RecordResult {
  ErrorCode?: string;
  ErrorMessage?: string;
}

/** Kinesis and Firehose answer 200 with one result for each record, in order; those that failed may be sent again. */
function recordsOutcome(results: RecordResult[] | undefined, lines: string[]): Outcome {
  if (results?.length !== lines.length)
    return { retry: lines, error: "the answer has no result for each record" };
  const failed = results.find((result) => result.ErrorCode);
  if (!failed) return {};
  const retry = lines.filter((_, index) => results[index]?.ErrorCode);
  return { retry, error: `${failed.ErrorCode} ${failed.ErrorMessage ?? ""}`.trim() };
}
