import { describeTraffic } from "./suite.ts";

describeTraffic("door");
