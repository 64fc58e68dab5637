/* The text dialect: lines, and the values that follow some. Meta commands are framed so too. */
#ifndef FC_TEXT_FRAMING_H
#define FC_TEXT_FRAMING_H

#include "proto/fc_dialect.h"

enum {
    TEXT_MAX_LINE_BYTES = 8192,
    TEXT_MAX_KEYS_LINE_BYTES = 8000000, /* for get, gets, gat and gats */
    TEXT_MAX_KEYS = 500000,
};

extern const struct dialect text_dialect;

#endif
