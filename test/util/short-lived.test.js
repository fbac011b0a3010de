import t from 'tap'
import { ShortLivedMap } from '../../dist/src/util/short-lived.js'

t.test('it keeps its entries and their order through its copies', async (t) => {
  const [map, model] = [new ShortLivedMap(), new Map()]
  for (let key = 0; key < 5000; key++) {
    for (const one of [map, model]) {
      one.set(key, -key)
      if (key % 7 > 0) one.delete(key - 20)
    }
  }
  t.equal(map.size, model.size)
  t.same([...map], [...model])
})
