/* Counts every usage counter afresh from the index, for tests to compare with the running counts.
 */
#ifndef FC_RECOUNT_H
#define FC_RECOUNT_H

#include "store/entries/fc_entries.h"
#include "util/fc_error.h"

/* Walks the whole index, and changes nothing. If a counter is wrong, returns false and names the
 * counter in the error. `parts` are those that `entries` was set up with. */
bool recount_matches(const struct entries *entries, const struct entries_parts *parts,
                     struct error *error);

#endif
