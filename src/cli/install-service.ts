import { installService } from '../service/index.ts';

export function install({ config, root }: { config?: string; root?: string }): Promise<void> {
  return installService(config, { root, say: console.log });
}
