/* The HTTP dialect: HTTP/1.0 and 1.1 requests with no body. A request is one msg, whose
 * args.value is the path and args.error, if it is refused, the status. */
#ifndef FC_HTTP_FRAMING_H
#define FC_HTTP_FRAMING_H

#include "proto/fc_dialect.h"

enum {
    HTTP_MAX_REQUEST_BYTES = 8192
};

/* For a listener that other machines can reach. */
extern const struct dialect http_dialect;

/* For a listener on loopback. It also sets http.may_be_rebound, for a request whose Host is a name
 * that someone else's DNS server could have pointed at this machine. */
extern const struct dialect http_loopback_dialect;

#endif
