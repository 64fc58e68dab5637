/* The lines of `stats detail dump`, in memcached's format. */
#ifndef FC_STATS_DETAIL_H
#define FC_STATS_DETAIL_H

#include "proto/fc_server_state.h"

/* Writes lines from row *next on for as long as the page has room, and advances *next. Returns
 * whether another page follows. */
bool stats_detail_write_page(const struct server_state *server, uint32_t *next, struct reply *page);

#endif
