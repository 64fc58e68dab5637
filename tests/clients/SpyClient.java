// Usage: java -cp spymemcached.jar SpyClient.java text|binary PORT write|read

import java.net.InetSocketAddress;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import net.spy.memcached.CASResponse;
import net.spy.memcached.ConnectionFactoryBuilder;
import net.spy.memcached.MemcachedClient;

public class SpyClient {
    static void expect(String what, Object got, Object wanted) {
        if (!Objects.equals(got, wanted))
            throw new AssertionError(what + ": " + got);
    }

    static void write(MemcachedClient cache) throws Exception {
        var items = Map.of("text", "hello", "number", 7, "count", "1", "gone", "x");
        for (var item : items.entrySet())
            expect("set", cache.set(item.getKey(), 900, item.getValue()).get(), true);
    }

    static void read(MemcachedClient cache) throws Exception {
        expect("getBulk", cache.getBulk("text", "number", "none"), Map.of("text", "hello", "number", 7));
        expect("incr", cache.incr("count", 41), 42L);
        expect("incr with a default", cache.incr("new", 1, 5), 5L);
        long token = cache.gets("text").getCas();
        expect("cas", cache.cas("text", token, "bye"), CASResponse.OK);
        expect("stale cas", cache.cas("text", token, "no"), CASResponse.EXISTS);
        expect("append", cache.append("text", "!").get(), true);
        expect("add", cache.add("text", 0, "no").get(), false);
        expect("touch", cache.touch("text", 900).get(), true);
        expect("get", cache.get("text"), "bye!");
        expect("delete", cache.delete("gone").get(), true);
        expect("deleted", cache.get("gone"), null);
        expect("stats", cache.getStats().values().iterator().next().get("version"), "1.6.0");
    }

    public static void main(String[] args) throws Exception {
        var protocol = ConnectionFactoryBuilder.Protocol.valueOf(args[0].toUpperCase());
        var factory = new ConnectionFactoryBuilder().setProtocol(protocol).setOpTimeout(30_000).build();
        var address = new InetSocketAddress("127.0.0.1", Integer.parseInt(args[1]));
        var cache = new MemcachedClient(factory, List.of(address));
        try {
            if (args[2].equals("write"))
                write(cache);
            else
                read(cache);
        } finally {
            cache.shutdown();
        }
        System.out.println("ok");
    }
}
