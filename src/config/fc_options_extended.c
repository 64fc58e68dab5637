#include "config/fc_options_extended.h"

#include "util/fc_text.h"

struct setting {
    struct span name, value; /* value.bytes is NULL if there is no "=" */
};

/* Takes one setting off the front of the list, and leaves NULL after the last. */
static struct setting next_setting(const char **list) {
    const char *start = *list;
    size_t length = strcspn(start, ","), name_length = strcspn(start, ",=");
    *list = start[length] ? start + length + 1 : NULL;
    struct setting setting = {.name = text_trim((struct span){start, name_length})};
    if (name_length < length)
        setting.value = text_trim((struct span){start + name_length + 1, length - name_length - 1});
    return setting;
}

static bool take_path(struct span value, struct extended *found, struct error *error) {
    const char *colon = value.bytes ? memrchr(value.bytes, ':', value.length) : NULL;
    if (!colon || colon == value.bytes)
        return error_set(error, "--extended: ext_path needs FILE:SIZE, such as ext_path=cache:10G");
    size_t path_length = (size_t)(colon - value.bytes);
    if (found->device_path.bytes)
        return error_set(error, "--extended has a second ext_path; run an instance for each file");
    found->device_path = (struct span){value.bytes, path_length};
    found->device_size = (struct span){colon + 1, value.length - path_length - 1};
    return true;
}

static bool take_setting(struct setting setting, struct extended *found, struct error *error) {
    int length = (int)setting.name.length;
    if (text_is(setting.name, "ext_path"))
        return take_path(setting.value, found, error);
    if (text_is(setting.name, "idle_timeout")) {
        found->idle_timeout = setting.value;
        return setting.value.bytes ||
               error_set(error, "--extended: idle_timeout needs seconds, such as idle_timeout=60");
    }
    /* These two change nothing that a client can store or fetch. */
    if (text_is(setting.name, "modern") || text_is(setting.name, "track_sizes"))
        return !setting.value.bytes ||
               error_set(error, "--extended: %.*s takes no value; give it alone", length,
                         setting.name.bytes);
    return error_set(error,
                     "--extended has no option '%.*s'; leave it out, as only modern, track_sizes, "
                     "idle_timeout and ext_path apply here",
                     length, setting.name.bytes);
}

bool extended_parse(const char *list, struct extended *found, struct error *error) {
    while (list) {
        struct setting setting = next_setting(&list);
        /* A template that joins optional parts leaves commas with nothing between them. */
        bool is_blank = !setting.name.length && !setting.value.bytes;
        if (!is_blank && !take_setting(setting, found, error))
            return false;
    }
    return true;
}

/* The names that memcached takes with no value, also after "no_". */
static bool is_a_switch(struct span name) {
    struct span names = text_span(
        "modern track_sizes maxconns_fast hashexpand hashpower idle_timeout lru_crawler "
        "lru_maintainer slab_reassign slab_automove chunked_items inline_ascii_resp "
        "expirezero_does_not_evict drop_privileges relaxed_privileges ext_path ext_drop_unread "
        "ssl_session_cache ssl_kernel_tls proxy_uring proxy_memprofile");
    if (name.length > 3 && memcmp(name.bytes, "no_", 3) == 0)
        name = (struct span){name.bytes + 3, name.length - 3};
    for (struct span known; (known = text_next_word(&names)).length;)
        if (known.length == name.length && memcmp(known.bytes, name.bytes, name.length) == 0)
            return true;
    return false;
}

bool extended_resembles(const char *text) {
    while (text) {
        struct setting setting = next_setting(&text);
        if (strspn(setting.name.bytes, "abcdefghijklmnopqrstuvwxyz_") < setting.name.length)
            return false;
        /* All of memcached's other names have an underscore. */
        bool is_compound = memchr(setting.name.bytes, '_', setting.name.length);
        if ((is_compound && setting.value.bytes) || is_a_switch(setting.name))
            return true;
    }
    return false;
}
