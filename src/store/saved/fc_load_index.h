/* Fills the index from the rows of a saved one, in one pass and without reading a key.
 *
 * Each entry goes back to the row that it had, in the part that its tag now belongs in, as it would
 * in a merge. A table that has too few parts for its entries keeps those of the newest slabs. */
#ifndef FC_LOAD_INDEX_H
#define FC_LOAD_INDEX_H

#include "store/saved/fc_format_reader.h"
#include "store/saved/fc_saved_parts.h"

/* Whether the index has each of the saved tables, with any number of parts. */
bool load_index_is_possible(const struct itemx *index, const struct summary *summary);

/* The slabs have been restored, and the reader is at the first item. */
bool load_index(const struct saved_parts *parts, struct reader *reader);

#endif
