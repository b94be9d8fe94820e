declare module '*.Dockerfile' {
  const instructions: string;
  export default instructions;
}
