import { waitUntil } from "cloudflare:workers";
import { z } from "zod";
import { canonicalEndpoint } from "../../../shared/endpoint.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { inspectorErrors } from "../../../shared/errors/inspector.ts";
import { inspectorLimits } from "../../../shared/limits/inspector.ts";
import { maskQuery } from "../../events/masking.ts";
import type { Original } from "../../inspector/capture.ts";
import { applyEdits } from "../../inspector/edit.ts";
import { inspectorOf, originalPurpose } from "../../inspector/inspector.ts";
import {
  captureSchema,
  editsSchema,
  listQuerySchema,
  listSchema,
  settingSchema,
} from "../../inspector/shapes.ts";
import { unseal } from "../../platform/sealing.ts";
import { settingsOf } from "../../platform/settings.ts";
import { replay } from "../../proxy/replay.ts";
import { inspectorOperations } from "../../resources/kinds/inspector-settings.ts";
import { type ApiCall, type ApiRoute, audit, defineRoute } from "./route.ts";

const path = "/inspector/:endpoint";

function endpointOf({ env, param }: ApiCall): string {
  return canonicalEndpoint(param("endpoint"), settingsOf(env).url.hostname);
}

function found<Found>(capture: Found | undefined): Found {
  if (!capture) throw new CulvertError(inspectorErrors.CAPTURE_NOT_FOUND);
  return capture;
}

export const inspectorRoutes: ApiRoute[] = [
  defineRoute({
    method: "GET",
    path,
    summary: "Show whether an endpoint's requests are captured",
    response: settingSchema,
    async handle(call) {
      const endpoint = endpointOf(call);
      return { endpoint, enabled: await inspectorOperations.isInspected(call.env, endpoint) };
    },
  }),
  defineRoute({
    method: "PUT",
    path,
    summary: "Start or stop capturing an endpoint's requests",
    body: z.strictObject({ enabled: z.boolean() }),
    response: settingSchema,
    async handle(call) {
      const endpoint = endpointOf(call);
      await inspectorOperations.setInspected(call.env, endpoint, call.body.enabled, call.caller);
      return { endpoint, enabled: call.body.enabled };
    },
  }),
  defineRoute({
    method: "GET",
    path: `${path}/requests`,
    summary: "List and search an endpoint's captured requests",
    query: listQuerySchema,
    response: listSchema,
    handle: (call) => inspectorOf(call.env, endpointOf(call)).list(call.query),
  }),
  defineRoute({
    method: "DELETE",
    path: `${path}/requests`,
    summary: "Delete an endpoint's captured requests",
    async handle(call) {
      const endpoint = endpointOf(call);
      await audit(call, "inspector_capture", "deleted", { endpoint });
      await inspectorOf(call.env, endpoint).clear();
    },
  }),
  defineRoute({
    method: "GET",
    path: `${path}/requests/:id`,
    summary: "Get one captured request, with its credentials masked",
    response: captureSchema,
    handle: async (call) => found(await inspectorOf(call.env, endpointOf(call)).get(call.param("id"))),
  }),
  defineRoute({
    method: "POST",
    path: `${path}/requests/:id/replay`,
    summary: "Send a captured request again, as it was or edited",
    body: editsSchema,
    maxBodyBytes: 8 * inspectorLimits.bodyBytes,
    response: captureSchema,
    creates: true,
    async handle(call) {
      const { env, body: edits } = call;
      const id = call.param("id");
      const endpoint = endpointOf(call);
      const inspector = inspectorOf(env, endpoint);
      const original = await unseal<Original>(
        env,
        originalPurpose,
        found(await inspector.sealedOriginal(id)),
      );
      const edited = await applyEdits(original, edits);
      await audit(call, "inspector_replay", "created", {
        endpoint,
        request_id: id,
        method: edited.method,
        target: maskQuery(edited.client.target),
        bypass_policy: edits.bypass_policy,
      });
      const capture = await replay(env, { waitUntil }, { id, edited, bypassPolicy: edits.bypass_policy });
      await inspector.add([capture], 0);
      return inspector.get(capture.summary.id);
    },
  }),
];
