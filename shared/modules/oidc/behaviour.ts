export { step } from "../oauth/behaviour.ts";
