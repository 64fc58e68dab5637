# Usage: perl cache_memcached.pl PORT write|read
use strict;
use warnings;
use Cache::Memcached;

my $cache = Cache::Memcached->new(
    {servers => ["127.0.0.1:$ARGV[0]"], connect_timeout => 30, select_timeout => 30});
if ($ARGV[1] eq 'write') {
    my %items = (text => 'hello', list => [1, 2], count => 1, gone => 'x');
    $cache->set($_, $items{$_}, 900) or die "set $_" for keys %items;
} else {
    my $found = $cache->get_multi('text', 'list', 'none');
    keys %$found == 2 && $found->{text} eq 'hello' && "@{$found->{list}}" eq '1 2' or die 'get_multi';
    $cache->incr('count', 41) == 42 or die 'incr';
    $cache->append('text', '!') && $cache->get('text') eq 'hello!' or die 'append';
    !$cache->add('text', 'no') or die 'add';
    $cache->delete('gone') && !defined $cache->get('gone') or die 'delete';
}
print "ok\n";
