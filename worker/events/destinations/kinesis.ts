import { Buffer } from "node:buffer";
import type { Env } from "../../platform/env.ts";
import { headOf } from "../event.ts";
import { AwsService, awsRefusal, type RecordResult, recordsOutcome } from "./aws.ts";
import { fieldsOf, type Sender } from "./sender.ts";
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
