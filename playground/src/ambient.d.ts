// What build.ts puts into the bundle.

declare const WORKER_SCRIPT: string;
declare const EXPLANATION_STYLE: string;

declare module "*.dol" {
  const text: string;
  export default text;
}
declare module "*.stk" {
  const text: string;
  export default text;
}
declare module "*.rules" {
  const text: string;
  export default text;
}
declare module "*.csv" {
  const text: string;
  export default text;
}
