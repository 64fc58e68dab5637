# Usage: ruby rails_namespace.rb NAMESPACE write|count HOST:PORT...
require 'active_support'
require 'active_support/cache'

namespace, phase, *servers = ARGV
cache = ActiveSupport::Cache.lookup_store(:mem_cache_store, *servers, namespace: namespace, socket_timeout: 30)
# Rails shortens a key of over 250 bytes, and must keep its namespace when it does.
items = (0...300).to_h { |n| ["page#{n}#{'x' * n}", [namespace, n]] }
items.each { |key, value| cache.write(key, value) } if phase == 'write'
puts(items.count { |key, value| cache.read(key) == value })
