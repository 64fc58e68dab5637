<?php
// Usage: php php_memcached.php PORT write|read

function expect($what, $got, $wanted) {
    if ($got !== $wanted) {
        fwrite(STDERR, "$what: " . var_export($got, true) . "\n");
        exit(1);
    }
}

$cache = new Memcached();
$cache->setOptions([Memcached::OPT_CONNECT_TIMEOUT => 30000, Memcached::OPT_POLL_TIMEOUT => 30000]);
$cache->addServer('127.0.0.1', (int)$argv[1]);
if ($argv[2] === 'write') {
    $items = ['text' => 'hello', 'list' => [1, 2], 'count' => 1, 'gone' => 'x'];
    expect('setMulti', $cache->setMulti($items, 900), true);
} else {
    expect('getMulti', $cache->getMulti(['text', 'list', 'none']), ['text' => 'hello', 'list' => [1, 2]]);
    expect('increment', $cache->increment('count', 41), 42);
    $token = $cache->get('text', null, Memcached::GET_EXTENDED)['cas'];
    expect('cas', [$cache->cas($token, 'text', 'bye'), $cache->cas($token, 'text', 'no')], [true, false]);
    expect('add', $cache->add('text', 'no'), false);
    expect('touch', $cache->touch('text', 900), true);
    expect('delete', [$cache->delete('gone'), $cache->get('gone')], [true, false]);
    expect('version', array_values($cache->getVersion()), ['1.6.0']);
}
echo "ok\n";
