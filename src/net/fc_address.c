#include "net/fc_address.h"

#include <netdb.h>
#include <stdio.h>
#include <sys/un.h>

static void format(const struct sockaddr_storage *address, socklen_t length, char *text,
                   size_t size) {
    char host[NI_MAXHOST], port[NI_MAXSERV];
    if (address->ss_family == AF_UNIX)
        snprintf(text, size, "unix:%s", ((const struct sockaddr_un *)address)->sun_path);
    else if (getnameinfo((const struct sockaddr *)address, length, host, sizeof host, port,
                         sizeof port, NI_NUMERICHOST | NI_NUMERICSERV) == 0)
        snprintf(text, size, address->ss_family == AF_INET ? "tcp:%s:%s" : "tcp6:[%s]:%s", host,
                 port);
    else
        snprintf(text, size, "unknown");
}

void address_of_server(int fd, char *text, size_t size) {
    struct sockaddr_storage address = {0};
    socklen_t length = sizeof address;
    getsockname(fd, (struct sockaddr *)&address, &length);
    format(&address, length, text, size);
}

void address_of_client(int fd, char *text, size_t size) {
    struct sockaddr_storage address = {0};
    socklen_t length = sizeof address;
    getpeername(fd, (struct sockaddr *)&address, &length);
    if (address.ss_family == AF_UNIX)
        address_of_server(fd, text, size);
    else
        format(&address, length, text, size);
}
