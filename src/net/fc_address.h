/* The two ends of a socket as text: tcp:127.0.0.1:11211, tcp6:[::1]:11211 or unix:PATH. */
#ifndef FC_ADDRESS_H
#define FC_ADDRESS_H

#include "util/fc_base.h"

/* A Unix socket's clients have no names, and are given the server's. */
void address_of_client(int fd, char *text, size_t size);
void address_of_server(int fd, char *text, size_t size);

#endif
