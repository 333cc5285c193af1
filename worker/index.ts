export { app as default } from "./app.ts";
export { Coordinator } from "./coordinator/coordinator.ts";
export { EventQueue } from "./events/delivery/queue.ts";
export { TrafficStats } from "./events/stats/traffic-stats.ts";
export { Inspector } from "./inspector/inspector.ts";
export { SignIns } from "./sign-ins/sign-ins.ts";
export { Store } from "./store.ts";
