import { runControl } from './remote/control.js'

export async function run(args: string[]): Promise<number> {
  return runControl('start', 'Starts a process, unless it is running already.', args)
}
