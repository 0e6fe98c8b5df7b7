export function register(_program: unknown): void {}
