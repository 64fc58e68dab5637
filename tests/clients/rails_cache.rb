# Usage: ruby rails_cache.rb PORT write|read
require 'active_support'
require 'active_support/cache'

# The store logs a client's errors and carries on, so every result is checked.
def expect(what, got, wanted)
  abort "#{what}: #{got.inspect}" unless got == wanted
end

cache = ActiveSupport::Cache.lookup_store(:mem_cache_store, "127.0.0.1:#{ARGV[0]}", socket_timeout: 30)
if ARGV[1] == 'write'
  { 'text' => 'hello', 'list' => [1, 2], 'gone' => 'x' }.each do |key, value|
    expect("write #{key}", !cache.write(key, value, expires_in: 900), false)
  end
  expect('write count', !cache.write('count', 1, raw: true), false)
else
  expect('read_multi', cache.read_multi('text', 'list', 'none'), { 'text' => 'hello', 'list' => [1, 2] })
  expect('increment', [cache.increment('count', 42), cache.decrement('count')], [43, 42])
  expect('fetch', [cache.fetch('text') { 'no' }, cache.fetch('new') { 'made' }, cache.read('new')],
         %w[hello made made])
  expect('add', cache.write('text', 'no', unless_exist: true), false)
  expect('delete', [cache.delete('gone'), cache.exist?('gone')], [true, false])
  expect('stats', cache.stats.values.first['version'], '1.6.0')
  cache.clear
  expect('clear', cache.read('text'), nil)
end
puts 'ok'
