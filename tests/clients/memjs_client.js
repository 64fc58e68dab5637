// Usage: node memjs_client.js PORT write|read
'use strict';
const assert = require('assert');
const memjs = require('memjs');

const cache = memjs.Client.create(`127.0.0.1:${process.argv[2]}`, {timeout: 30});
const text = async key => (await cache.get(key)).value?.toString();

async function main() {
    if (process.argv[3] === 'write') {
        for (const [key, value] of Object.entries({text: 'hello', count: '1', gone: 'x'}))
            assert.strictEqual(await cache.set(key, value, {expires: 900}), true);
    } else {
        assert.deepStrictEqual(await Promise.all(['text', 'none'].map(text)), ['hello', undefined]);
        assert.strictEqual((await cache.increment('count', 41, {})).value, 42);
        assert.strictEqual(await cache.append('text', '!'), true);
        assert.strictEqual(await cache.add('text', 'no', {}), false);
        assert.strictEqual(await cache.touch('text', 900), true);
        assert.strictEqual(await text('text'), 'hello!');
        assert.strictEqual(await cache.delete('gone'), true);
        assert.strictEqual(await text('gone'), undefined);
    }
    console.log('ok');
    cache.close();
}

main();
