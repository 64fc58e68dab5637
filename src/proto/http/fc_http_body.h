/* A response's body, which is made whole before any of it is sent, so that it shows one moment. */
#ifndef FC_HTTP_BODY_H
#define FC_HTTP_BODY_H

#include "util/fc_base.h"

enum {
    HTTP_MAX_BODY_BYTES = 92 * KB
};

struct body {
    size_t length;
    bool is_cut; /* something did not fit */
    char bytes[HTTP_MAX_BODY_BYTES];
};

/* Appends text to the body, or sets is_cut if the text does not fit. */
void body_put(struct body *body, struct span text);

/* Appends formatted text to the body, or sets is_cut if the text does not fit. */
PRINTF_LIKE(2) void body_print(struct body *body, const char *format, ...);

#endif
