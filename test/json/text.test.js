import t from 'tap'
import { JsonObject, minify, visitItems } from '../../dist/src/json/text.js'

t.test('tokens stay as written', async (t) => {
  const written = '{ "n" : 9007199254740993 , "f": [1.10, -0, 1E400], "s": "a  \\u0041" }\r\n'
  t.equal(String(minify(Buffer.from(written))), '{"n":9007199254740993,"f":[1.10,-0,1E400],"s":"a  \\u0041"}')
  const [array, items] = ['[1.0, {"a": [2]} ]', []]
  visitItems(Buffer.from(array), (start, end) => items.push(array.slice(start, end)))
  t.same(items, ['1.0', '{"a": [2]}'])
})

t.test('a member is replaced or added, and no other is touched', async (t) => {
  const withId = (json) => String(JsonObject.from(Buffer.from(json)).with('id', '7'))
  t.equal(withId('{"a":{"id":1}, "id" : "x","n":1.0}'), '{"a":{"id":1}, "id" : 7,"n":1.0}')
  t.equal(withId('{"\\u0069d":1}'), '{"\\u0069d":7}')
  t.equal(withId('{"a":1}'), '{"id":7,"a":1}')
  t.equal(withId('{ }'), '{"id":7 }')
})

t.test('depth does not overflow the stack', async (t) => {
  const deep = Buffer.from('['.repeat(200_000) + ']'.repeat(200_000))
  t.ok(minify(deep).equals(deep))
})

t.test('an error says where', async (t) => {
  t.throws(() => minify(Buffer.from('{"a":}')), { code: 'invalid_json', message: /byte 6 is unexpected/ })
  t.throws(() => minify(Buffer.from('{"a":1')), { message: /ends too early/ })
})
