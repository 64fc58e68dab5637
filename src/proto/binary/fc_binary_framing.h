/* The binary dialect: packets of a header and a body. */
#ifndef FC_BINARY_FRAMING_H
#define FC_BINARY_FRAMING_H

#include "proto/fc_dialect.h"

extern const struct dialect binary_dialect;

bool binary_is_opened_by(char first_byte);

#endif
