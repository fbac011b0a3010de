import { balances, textsOf } from '../support/gateway.js'
import { eventually } from '../support/wait.js'

/** A routed child that prints what follows `say `, and reports every other line that it reads after `got `. */
export const puppet = (settings = {}) => ({
  command: ['sed', '-u', 's/^say //; t; s/^/got /'],
  protocol: 'routed',
  ...settings,
})

export function puppeteer(gateway) {
  const gotIn = (events) => textsOf(events).flatMap((text) => (text.startsWith('got ') ? [text.slice(4)] : []))
  const gotText = async (name, condition) => gotIn(await gateway.events((events) => condition(gotIn(events)), name))
  const say = (name, ...lines) =>
    gateway.post(
      `${name}/messages`,
      lines.map((line) => `say ${typeof line === 'string' ? line : JSON.stringify(line)}`).join('\n'),
    )
  const find = async (name, matches) => {
    const isIt = (text) => matches(JSON.parse(text).body)
    return JSON.parse((await gotText(name, (texts) => texts.some(isIt))).find(isIt))
  }
  let lastId = 1000
  return {
    say,
    /** The first envelope that a puppet has read whose body matches. */
    find,
    gotText: (name, count) => gotText(name, (texts) => texts.length >= count),
    /** Has a puppet send a body with a new `msg_id`, and gives the body that answers it. */
    async ask(name, dest, body, src) {
      const id = ++lastId
      await say(name, { src, dest, body: { ...body, msg_id: id } })
      return (await find(name, ({ in_reply_to }) => in_reply_to === id)).body
    },
    /** The dead letters of one sender, once it has `count`. */
    deadLetters: (name, count) =>
      eventually(
        async () => (await gateway.get('/v1/dead-letters')).json.deadLetters.filter(({ process }) => process === name),
        (letters) => letters.length >= count,
      ),
    allBalance: async () => (await gateway.get('/v1/processes')).json.processes.every(balances),
  }
}
