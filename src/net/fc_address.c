#include "net/fc_address.h"

#include <netdb.h>
#include <stdio.h>
#include <sys/un.h>

#include "util/fc_number.h"
#include "util/fc_text.h"

/* An IPv6 address has at least two colons, so only a single colon, or one that follows a bracket,
 * announces a port. port->bytes stays NULL if there is none. */
static bool split_host_and_port(struct span entry, struct span *host, struct span *port) {
    struct span before, after;
    *host = entry;
    if (entry.length && entry.bytes[0] == '[')
        return text_split((struct span){entry.bytes + 1, entry.length - 1}, ']', host, &after) &&
               (!after.length || (text_split(after, ':', &before, port) && !before.length));
    if (text_split(entry, ':', &before, &after) && !memchr(after.bytes, ':', after.length)) {
        *host = before;
        *port = after;
    }
    return true;
}

bool address_next_endpoint(const char **list, struct endpoint *endpoint) {
    size_t length = strcspn(*list, ",");
    struct span entry = text_trim((struct span){*list, length}), mark, rest, host, port = {0};
    *list = (*list)[length] ? *list + length + 1 : NULL;

    bool is_plain = text_split(entry, ':', &mark, &rest) && text_is(mark, "notls");
    uint64_t number = 0;
    if (!split_host_and_port(is_plain ? rest : entry, &host, &port) || !host.length ||
        host.length >= sizeof endpoint->host ||
        (port.bytes && (!number_parse_unsigned(port, &number) || !number || number > UINT16_MAX)))
        return false;
    *endpoint = (struct endpoint){.port = (uint16_t)number, .is_plain = is_plain};
    memcpy(endpoint->host, host.bytes, host.length);
    return true;
}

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

void address_keep_client(int fd, union client_address *kept) {
    socklen_t length = sizeof *kept;
    *kept = (union client_address){.largest = {0}};
    getpeername(fd, &kept->any, &length);
}

void address_of_kept(const union client_address *kept, char *text, size_t size) {
    struct sockaddr_storage address = {.ss_family = AF_UNIX};
    if (kept->any.sa_family != AF_UNIX)
        memcpy(&address, kept, sizeof *kept);
    format(&address, sizeof address, text, size);
}
