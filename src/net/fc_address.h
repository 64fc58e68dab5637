/* Addresses as text. */
#ifndef FC_ADDRESS_H
#define FC_ADDRESS_H

#include <netinet/in.h>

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

/* A client's address, kept because the kernel forgets it at a reset. */
union client_address {
    struct sockaddr any;
    struct sockaddr_in6 largest;
};

void address_keep_client(int fd, union client_address *kept);

/* As address_of_client(), but a Unix socket is only "unix:". */
void address_of_kept(const union client_address *kept, char *text, size_t size);

#endif
