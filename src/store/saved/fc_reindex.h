/* Fills an index from a saved cache whose own index it cannot take over: one whose parts are
 * larger than the memory allows, as after a lower -i, or one that would need a fifth table.
 *
 * Where a key goes in the new index depends on bits of its digest that the old one did not keep,
 * so the keys have to be read from the slabs. The saved rows still say which items are live, and
 * until when. They come in no useful order, so they are sorted for a window of slabs at a time,
 * newest window first, which bounds the memory that this takes. */
#ifndef FC_REINDEX_H
#define FC_REINDEX_H

#include "store/saved/fc_format_reader.h"
#include "store/saved/fc_saved_parts.h"

/* The slabs have been restored, and the reader is at the first item. */
bool reindex_slabs(const struct saved_parts *parts, struct reader *reader);

#endif
