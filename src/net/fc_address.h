/* Addresses as text. */
#ifndef FC_ADDRESS_H
#define FC_ADDRESS_H

#include "util/fc_base.h"

/* One entry of -l: [notls:]HOST[:PORT], with an IPv6 address in brackets if a port follows it. */
struct endpoint {
    char host[256]; /* "*" for every address of the machine */
    uint16_t port;  /* zero if the entry has none */
    bool is_plain;  /* it is marked notls: */
};

/* Takes an entry off the front of a list with commas, and leaves *list NULL after the last. False
 * if the entry is malformed. */
bool address_next_endpoint(const char **list, struct endpoint *endpoint);

/* The two ends of a socket: tcp:127.0.0.1:11211, tcp6:[::1]:11211 or unix:PATH. A Unix socket's
 * clients have no names, and are given the server's. */
void address_of_client(int fd, char *text, size_t size);
void address_of_server(int fd, char *text, size_t size);

#endif
