// Usage: node npm_memcached.js PORT write|read
'use strict';
const assert = require('assert');
const {promisify} = require('util');
const Memcached = require('memcached');

const cache = new Memcached(`127.0.0.1:${process.argv[2]}`, {timeout: 30000, idle: 30000});
const call = (name, ...rest) => promisify(cache[name]).call(cache, ...rest);

async function main() {
    if (process.argv[3] === 'write') {
        for (const [key, value] of Object.entries({text: 'hello', list: [1, 2], count: 1, gone: 'x'}))
            assert.strictEqual(await call('set', key, value, 900), true);
    } else {
        assert.deepStrictEqual(await call('getMulti', ['text', 'list', 'none']),
                               {text: 'hello', list: [1, 2]});
        assert.strictEqual(await call('incr', 'count', 41), 42);
        const {cas} = await call('gets', 'text');
        assert.strictEqual(await call('cas', 'text', 'bye', cas, 900), true);
        assert.strictEqual(await call('cas', 'text', 'no', cas, 900), false);
        assert.strictEqual(await call('touch', 'text', 900), true);
        assert.strictEqual(await call('del', 'gone'), true);
        assert.strictEqual(await call('get', 'gone'), undefined);
    }
    console.log('ok');
    cache.end();
}

main();
