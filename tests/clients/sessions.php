<?php
// Usage: php sessions.php PORT write|read

function expect($what, $got, $wanted) {
    if ($got !== $wanted) {
        fwrite(STDERR, "$what: " . var_export($got, true) . "\n");
        exit(1);
    }
}

ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', "127.0.0.1:$argv[1]");
session_id('visitor');
expect('start', session_start(), true);
if ($argv[2] === 'write') {
    $_SESSION['cart'] = [1, 2];
    expect('write', session_write_close(), true);
} else {
    expect('read', $_SESSION, ['cart' => [1, 2]]);
    // A session that has not changed is only touched. Starting again needs its lock to be free.
    expect('touch', [session_write_close(), session_start(), $_SESSION], [true, true, ['cart' => [1, 2]]]);
    expect('destroy', session_destroy(), true);
    session_id('visitor');
    expect('gone', [session_start(), $_SESSION], [true, []]);
}
echo "ok\n";
