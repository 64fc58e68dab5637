/* Any bytes from a client: no crash, and the same replies however they are split. */
#include "fuzz/fuzz.h"

static char *converse(struct span input, uint64_t split_seed, size_t *length) {
    static struct world world;
    struct client client;
    fuzz_init(&world);
    world.cache.config.eviction = STORE_EVICT_FIFO;
    fuzz_start_unlabelled(&world);
    client_open(&client, &world);
    fuzz_send(&client, input, split_seed);
    struct span output = client_take_output(&client);
    char *copy = malloc(output.length + 1);
    assert(copy);
    memcpy(copy, output.bytes, *length = output.length);
    client_close(&client);
    world_free(&world);
    return copy;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct span input = {(const char *)data, size};
    size_t whole_length, split_length;
    char *whole = converse(input, 0, &whole_length);
    char *split = converse(input, bytes_checksum(data, size, 0) | 1, &split_length);
    /* Statistics tell of CPU time, and a dump of where keys lie. fuzz_packets compares binary. */
    bool may_differ = memmem(data, size, "stats", 5) || memmem(data, size, "dump", 4) ||
                      (size && data[0] == 0x80);
    assert(may_differ || (whole_length == split_length && memcmp(whole, split, whole_length) == 0));
    free(whole);
    free(split);
    return 0;
}
