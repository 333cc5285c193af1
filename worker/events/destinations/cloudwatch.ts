import type { Env } from "../../platform/env.ts";
import { headOf } from "../event.ts";
import { AwsService, awsErrorType, awsRefusal } from "./aws.ts";
import { type Answer, fieldsOf, type Sender } from "./sender.ts";
import type { TargetOf } from "./target.ts";

/** The end indexes are exclusive. */
interface Rejections {
  tooOldLogEventEndIndex?: number;
  expiredLogEventEndIndex?: number;
  tooNewLogEventStartIndex?: number;
}

export function cloudwatchSender(
  env: Env,
  target: TargetOf<"cloudwatch_logs">,
  destinationId: string,
): Sender {
  const logs = new AwsService(env, target.log_group_arn, target);
  const stream = { logGroupName: logs.name, logStreamName: `culvert-${destinationId}` };
  return {
    limits: { events: 10_000, bytes: 1_048_576, overheadBytes: 26, spanMs: 24 * 3_600_000 },
    async send(lines) {
      const logEvents = lines.map((message) => ({ timestamp: headOf(message).atMs, message }));
      const put = (): Promise<Answer> => logs.call("Logs_20140328.PutLogEvents", { ...stream, logEvents });
      let answer = await put();
      if (awsErrorType(answer) === "ResourceNotFoundException") {
        answer = await logs.call("Logs_20140328.CreateLogStream", stream);
        if (answer.ok || awsErrorType(answer) === "ResourceAlreadyExistsException") answer = await put();
      }
      if (!answer.ok) return awsRefusal(answer, lines);
      const info = fieldsOf<{ rejectedLogEventsInfo: Rejections }>(answer).rejectedLogEventsInfo;
      if (!info) return {};
      const old = Math.max(info.tooOldLogEventEndIndex ?? 0, info.expiredLogEventEndIndex ?? 0);
      const early = lines.length - (info.tooNewLogEventStartIndex ?? lines.length);
      return {
        rejected: Math.min(lines.length, old + early),
        error: `CloudWatch Logs refused ${old} events as too old and ${early} as too new`,
      };
    },
  };
}
