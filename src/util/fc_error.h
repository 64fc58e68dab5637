/* Why a start-up step failed: one line that names the cause and the fix. */
#ifndef FC_ERROR_H
#define FC_ERROR_H

#include "util/fc_base.h"

struct error {
    char text[4096];
};

/* Always false, so that a caller can `return error_set(...)`. */
PRINTF_LIKE(2) bool error_set(struct error *error, const char *format, ...);

#endif
