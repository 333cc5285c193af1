import type { Field } from "../../../../shared/definition/form.ts";

interface TargetForm {
  title: string;
  /** Named from within the target. The first says where events go. */
  fields: [Field, ...Field[]];
  aws?: boolean;
}

const headers: Field = {
  name: "headers",
  label: "Headers",
  kind: "pairs",
  example: "Authorization: Bearer …",
};
const endpoint: Field = {
  name: "endpoint",
  label: "Endpoint",
  hint: "Only for a compatible service, in place of the real one.",
};

function aws(title: string, name: string, example: string): TargetForm {
  return { title, aws: true, fields: [{ name, label: "ARN", required: true, example }, endpoint] };
}

export const targetForms: Record<string, TargetForm> = {
  http: {
    title: "Signed HTTP",
    fields: [
      { name: "url", label: "URL", required: true, example: "https://logs.example.com/culvert" },
      {
        name: "secret",
        label: "Signing secret",
        kind: "secret",
        required: true,
        hint: "At least 16 characters.",
      },
      headers,
    ],
  },
  otlp: {
    title: "OTLP logs",
    fields: [
      { name: "url", label: "URL", required: true, example: "https://collector.example.com:4318" },
      headers,
    ],
  },
  datadog: {
    title: "Datadog",
    fields: [
      { name: "ddsite", label: "Site", example: "datadoghq.com" },
      { name: "api_key", label: "API key", kind: "secret", required: true },
      { name: "service", label: "Service" },
      { name: "ddtags", label: "Tags", example: "env:production" },
      endpoint,
    ],
  },
  cloudwatch_logs: aws(
    "CloudWatch Logs",
    "log_group_arn",
    "arn:aws:logs:us-east-1:123456789012:log-group:NAME",
  ),
  kinesis: aws("Kinesis", "stream_arn", "arn:aws:kinesis:us-east-1:123456789012:stream/NAME"),
  firehose: aws(
    "Firehose",
    "delivery_stream_arn",
    "arn:aws:firehose:us-east-1:123456789012:deliverystream/NAME",
  ),
};

export const awsAuthFields: Record<string, Field[]> = {
  creds: [
    { name: "auth.creds.aws_access_key_id", label: "Access key ID", required: true },
    { name: "auth.creds.aws_secret_access_key", label: "Secret access key", kind: "secret", required: true },
  ],
  role: [
    { name: "auth.role.role_arn", label: "Role ARN", required: true },
    { name: "auth.role.external_id", label: "External ID" },
  ],
};
