#include "proto/http/fc_http_body.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void body_put(struct body *body, struct span text) {
    body->is_cut |= text.length > sizeof body->bytes - body->length;
    if (body->is_cut)
        return;
    memcpy(body->bytes + body->length, text.bytes, text.length);
    body->length += text.length;
}

void body_print(struct body *body, const char *format, ...) {
    size_t room = sizeof body->bytes - body->length;
    va_list arguments;
    va_start(arguments, format);
    size_t length = (size_t)vsnprintf(body->bytes + body->length, room, format, arguments);
    va_end(arguments);
    body->is_cut |= length >= room;
    body->length += body->is_cut ? 0 : length;
}
