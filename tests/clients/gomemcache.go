// Usage: go run gomemcache.go PORT write|read
package main

import (
	"fmt"
	"log"
	"os"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
)

func expect(what string, got, wanted interface{}) {
	if got != wanted {
		log.Fatalf("%s: %v", what, got)
	}
}

func write(cache *memcache.Client) {
	for key, value := range map[string]string{"text": "hello", "count": "1", "gone": "x"} {
		item := memcache.Item{Key: key, Value: []byte(value), Flags: 7, Expiration: 900}
		expect("Set", cache.Set(&item), nil)
	}
}

func read(cache *memcache.Client) {
	found, err := cache.GetMulti([]string{"text", "count", "none"})
	expect("GetMulti", err, nil)
	expect("GetMulti's count", len(found), 2)
	text := found["text"]
	expect("the item", fmt.Sprintf("%s %d", text.Value, text.Flags), "hello 7")
	sum, err := cache.Increment("count", 41)
	expect("Increment", fmt.Sprint(sum, err), "42 <nil>")
	expect("CompareAndSwap", cache.CompareAndSwap(text), nil)
	expect("a stale CompareAndSwap", cache.CompareAndSwap(text), memcache.ErrCASConflict)
	expect("Add", cache.Add(text), memcache.ErrNotStored)
	expect("Touch", cache.Touch("text", 900), nil)
	expect("Delete", cache.Delete("gone"), nil)
	_, err = cache.Get("gone")
	expect("Get", err, memcache.ErrCacheMiss)
}

func main() {
	cache := memcache.New("127.0.0.1:" + os.Args[1])
	cache.Timeout = 30 * time.Second
	if os.Args[2] == "write" {
		write(cache)
	} else {
		read(cache)
	}
	fmt.Println("ok")
}
