/* Answers an HTTP request: the login, the table of paths, and the response's head. */
#ifndef FC_HTTP_RUN_H
#define FC_HTTP_RUN_H

#include "proto/fc_command.h"

/* The statuses with which the framing refuses a request. */
#define HTTP_BAD_REQUEST "400 Bad Request"
#define HTTP_BAD_METHOD "405 Method Not Allowed"
#define HTTP_TOO_LARGE "431 Request Header Fields Too Large"

/* The whole response to a client that is turned away at the limit on connections. */
#define HTTP_TOO_MANY_CONNECTIONS                                                                  \
    "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Type: text/plain\r\n"        \
    "Content-Length: 26\r\n\r\ntoo many open connections\n"

run_fn http_run;

#endif
