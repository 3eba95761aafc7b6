import { installService } from './index.ts';

export function install({ config, root }: { config?: string; root?: string }): Promise<void> {
  return installService(config, { root, say: console.log });
}
