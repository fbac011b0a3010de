// A stdio server with the tools, resources and prompts that the conformance suite's scenarios describe.
import { setTimeout as pause } from 'node:timers/promises'
import { Server } from '@modelcontextprotocol/sdk/server/index.js'
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js'
import { ErrorCode, McpError, ResultSchema } from '@modelcontextprotocol/sdk/types.js'

const PNG = 'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAIAAACQd1PeAAAADElEQVR4nGP4z8AAAAMBAQDJ/pLvAAAAAElFTkSuQmCC'
const WAV = 'UklGRiQAAABXQVZFZm10IBAAAAABAAEAQB8AAEAfAAABAAgAZGF0YQAAAAA='

const text = (text) => ({ type: 'text', text })
const image = { type: 'image', data: PNG, mimeType: 'image/png' }
const embedded = (uri, text, mimeType = 'text/plain') => ({ type: 'resource', resource: { uri, mimeType, text } })
const titled = (...values) => values.map((value) => ({ const: value, title: value.toUpperCase() }))
const OPTIONS = { type: 'string', enum: ['option1', 'option2', 'option3'] }

async function elicit({ sendRequest }, message, properties, required) {
  const params = { message, requestedSchema: { type: 'object', properties, required } }
  const { action, content } = await sendRequest({ method: 'elicitation/create', params }, ResultSchema)
  return [text(`Elicitation completed: action=${action}, content=${JSON.stringify(content)}`)]
}

async function notifySlowly({ sendNotification }, method, list) {
  for (const params of list) {
    await sendNotification({ method, params })
    await pause(50)
  }
  return [text('done')]
}

const TOOLS = {
  test_simple_text: () => [text('This is a simple text response for testing.')],
  test_image_content: () => [image],
  test_audio_content: () => [{ type: 'audio', data: WAV, mimeType: 'audio/wav' }],
  test_embedded_resource: () => [embedded('test://embedded-resource', 'This is an embedded resource content.')],
  test_multiple_content_types: () => [
    text('Multiple content types test:'),
    image,
    embedded('test://mixed-content-resource', '{"test":"data","value":123}', 'application/json'),
  ],
  test_error_handling() {
    throw new Error('This tool intentionally returns an error for testing')
  },
  test_tool_with_logging(_args, call) {
    const steps = ['Tool execution started', 'Tool processing data', 'Tool execution completed']
    return notifySlowly(
      call,
      'notifications/message',
      steps.map((data) => ({ level: 'info', data })),
    )
  },
  test_tool_with_progress(_args, call) {
    const progressToken = call._meta?.progressToken
    const steps = progressToken === undefined ? [] : [0, 50, 100]
    return notifySlowly(
      call,
      'notifications/progress',
      steps.map((progress) => ({ progressToken, progress, total: 100 })),
    )
  },
  async test_sampling({ prompt }, { sendRequest }) {
    const params = { messages: [{ role: 'user', content: text(prompt) }], maxTokens: 100 }
    const { content } = await sendRequest({ method: 'sampling/createMessage', params }, ResultSchema)
    return [text(`LLM response: ${content.text}`)]
  },
  test_elicitation: ({ message }, call) =>
    elicit(call, message, { username: { type: 'string' }, email: { type: 'string' } }, ['username', 'email']),
  test_elicitation_sep1034_defaults: (_args, call) =>
    elicit(call, 'Check these', {
      name: { type: 'string', default: 'John Doe' },
      age: { type: 'integer', default: 30 },
      score: { type: 'number', default: 95.5 },
      status: { type: 'string', enum: ['active', 'inactive', 'pending'], default: 'active' },
      verified: { type: 'boolean', default: true },
    }),
  test_elicitation_sep1330_enums: (_args, call) =>
    elicit(call, 'Choose', {
      untitledSingle: OPTIONS,
      titledSingle: { type: 'string', oneOf: titled('value1', 'value2', 'value3') },
      legacyEnum: { type: 'string', enum: ['opt1', 'opt2', 'opt3'], enumNames: ['One', 'Two', 'Three'] },
      untitledMulti: { type: 'array', items: OPTIONS },
      titledMulti: { type: 'array', items: { anyOf: titled('value1', 'value2', 'value3') } },
    }),
}

const RESOURCES = {
  'test://static-text': { mimeType: 'text/plain', text: 'This is the content of the static text resource.' },
  'test://static-binary': { mimeType: 'image/png', blob: PNG },
  'test://watched-resource': { mimeType: 'text/plain', text: 'It never changes.' },
}

const PROMPTS = {
  test_simple_prompt: () => [text('This is a simple prompt for testing.')],
  test_prompt_with_arguments: ({ arg1, arg2 }) => [text(`Prompt with arguments: arg1='${arg1}', arg2='${arg2}'`)],
  test_prompt_with_embedded_resource: ({ resourceUri }) => [
    embedded(resourceUri, 'Embedded resource content for testing.'),
    text('Please process the embedded resource above.'),
  ],
  test_prompt_with_image: () => [image, text('Please analyze the image above.')],
}

const listed = (items, more) => Object.keys(items).map((name) => ({ name, description: name, ...more?.(name) }))

const METHODS = {
  'tools/list': () => ({ tools: listed(TOOLS, () => ({ inputSchema: { type: 'object' } })) }),
  async 'tools/call'({ name, arguments: args }, call) {
    try {
      return { content: await TOOLS[name](args, call) }
    } catch (error) {
      return { isError: true, content: [text(error.message)] }
    }
  },
  'resources/list': () => ({ resources: listed(RESOURCES, (uri) => ({ uri })) }),
  'resources/templates/list': () => ({
    resourceTemplates: [{ name: 'data', uriTemplate: 'test://template/{id}/data' }],
  }),
  'resources/read'({ uri }) {
    const id = /^test:\/\/template\/(.+)\/data$/.exec(uri)?.[1]
    const data = JSON.stringify({ id, templateTest: true, data: `Data for ID: ${id}` })
    return { contents: [{ uri, ...(id ? { mimeType: 'application/json', text: data } : RESOURCES[uri]) }] }
  },
  'resources/subscribe': () => ({}),
  'resources/unsubscribe': () => ({}),
  'prompts/list': () => ({ prompts: listed(PROMPTS) }),
  'prompts/get': ({ name, arguments: args }) => ({
    messages: PROMPTS[name](args).map((content) => ({ role: 'user', content })),
  }),
  'completion/complete': () => ({ completion: { values: [] } }),
}

const capabilities = { tools: {}, resources: { subscribe: true }, prompts: {}, logging: {}, completions: {} }
const server = new Server({ name: 'conformance', version: '1.0.0' }, { capabilities })
server.fallbackRequestHandler = async ({ method, params }, call) => {
  if (!METHODS[method]) throw new McpError(ErrorCode.MethodNotFound, `no method ${method}`)
  return METHODS[method](params, call)
}
await server.connect(new StdioServerTransport())
